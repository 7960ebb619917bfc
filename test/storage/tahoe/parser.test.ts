import fc from 'fast-check';
import { expect, test } from 'vitest';
import { StorageError } from '../../../src/storage/storage-error.js';
import { ReplyParser } from '../../../src/storage/tahoe/wire/reply-parser.js';

const bytesOf = (text) => Buffer.from(text, 'latin1');

/** Feeds a text in pieces, and spoils each afterwards. Gives the whole replies. */
function parse(text, cuts = []) {
  const replies = [];
  let reply;
  const parser = new ReplyParser({
    onHead: (head) => (reply = { ...head, content: '' }),
    onContent: (bytes) => (reply.content += Buffer.from(bytes).toString('latin1')),
    onEnd: () => replies.push(reply),
  });
  const ends = [...cuts.map((cut) => cut % (text.length + 1)).sort((a, b) => a - b), text.length];
  for (const [index, end] of ends.entries()) {
    const piece = bytesOf(text.slice(ends[index - 1] ?? 0, end));
    parser.feed(piece);
    piece.fill(0x0a);
  }
  parser.finish();
  return replies;
}

const content = fc
  .array(fc.constantFrom('a', '\r\n', '\n', '0\r\n\r\n', '\0\xff', 'HTTP/1.1 200 OK\r\n'))
  .map((parts) => parts.join(''));
const reply = fc.record({
  status: fc.constantFrom(200, 206, 404, 500),
  chunks: fc.array(content, { maxLength: 4 }),
  framing: fc.constantFrom('length', 'chunks', 'ornate chunks'),
  interim: fc.boolean(),
});

function spell({ status, chunks, framing, interim }) {
  const head = `${interim ? 'HTTP/1.1 100 Continue\r\n\r\n' : ''}HTTP/1.1 ${status} Why\r\nX-Mark:  a:b \r\n`;
  const whole = chunks.join('');
  if (framing === 'length') return `${head}Content-Length: ${whole.length}\r\n\r\n${whole}`;
  const [extension, trailer] = framing === 'chunks' ? ['', ''] : [';x=1', 'Late: yes\r\n'];
  const framed = chunks
    .filter(Boolean)
    .map((chunk) => `${chunk.length.toString(16).toUpperCase()}${extension}\r\n${chunk}\r\n`);
  return `${head}Transfer-Encoding: Chunked\r\n\r\n${framed.join('')}0\r\n${trailer}\r\n`;
}

test('a run of replies reads the same wherever it is cut', () => {
  const property = fc.property(fc.array(reply), fc.array(fc.nat()), (replies, cuts) => {
    expect(parse(replies.map(spell).join(''), cuts)).toMatchObject(
      replies.map(({ status, chunks }) => ({
        status,
        headers: { 'x-mark': 'a:b' },
        content: chunks.join(''),
        isLast: false,
      })),
    );
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('a reply that is cut short never ends, and a damaged one is read or refused', () => {
  const property = fc.property(reply, fc.nat(), fc.nat(255), (whole, place, byte) => {
    const text = spell(whole);
    const at = place % text.length;
    expect(parse(text.slice(0, at))).toEqual([]);
    try {
      parse(text.slice(0, at) + String.fromCharCode(byte) + text.slice(at + 1));
    } catch (error) {
      expect(error).toBeInstanceOf(StorageError);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test.each([
  ['204', 'HTTP/1.1 204 No Content\r\nTransfer-Encoding: chunked\r\n\r\n', '', false],
  ['no reason', 'HTTP/1.1 200\r\nContent-Length: 0\r\n\r\n', '', false],
  ['a farewell', 'HTTP/1.1 200 OK\r\nConnection: Close\r\nContent-Length: 1\r\n\r\na', 'a', true],
  ['the old protocol', 'HTTP/1.0 200 OK\r\nContent-Length: 1\r\n\r\na', 'a', true],
  ['no length', 'HTTP/1.1 200 OK\r\n\r\nall of this', 'all of this', true],
])('a reply with %s is understood', (_, text, content, isLast) => {
  expect(parse(text)).toMatchObject([{ content, isLast }]);
});

const OK = 'HTTP/1.1 200 OK\r\n';
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;

test.each([
  ['SSH-2.0-OpenSSH\r\n', 'not HTTP'],
  ['HTTP/1.1 200 OK\n', 'ends wrongly'],
  [`${OK}Content-Length : 1\r\n`, 'header is malformed'],
  [`${OK}A: b\r\n folded\r\n`, 'header is malformed'],
  [`${OK}Content-Length: 1\r\nContent-Length: 2\r\n\r\n`, 'in doubt'],
  [`${OK}Content-Length: -1\r\n\r\n`, 'in doubt'],
  [`${OK}Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n`, 'in doubt'],
  [`${OK}Transfer-Encoding: gzip, chunked\r\n\r\n`, 'in doubt'],
  [`${CHUNKED}0x1\r\n`, 'no size'],
  [`${CHUNKED}1\r\nab\r\n`, 'longer than it says'],
  [`${OK}A: ${'a'.repeat(20_000)}`, 'too long'],
  ['HTTP/1.1 100 Continue\r\n\r\n'.repeat(1000), 'too long'],
  [`${CHUNKED}0\r\n${'A: b\r\n'.repeat(5000)}`, 'too long'],
])('doubtful framing %# is refused', (text, flaw) => {
  expect(() => parse(text)).toThrow(flaw);
});
