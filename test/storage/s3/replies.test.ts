import fc from 'fast-check';
import { expect, test } from 'vitest';
import { OBJECTS, PARTS, readListing, UPLOADS } from '../../../src/storage/s3/listings.js';
import { toStorageError, parseErrorReply } from '../../../src/storage/s3/s3-errors.js';
import { MAX_XML_BYTES } from '../../../src/storage/s3/xml-reply.js';
import { StorageError } from '../../../src/storage/storage-error.js';

const replyOf = (text, status = 200) => ({ status, headers: {}, body: Buffer.from(text) });
const page = (format, inside) =>
  `<?xml version="1.0" encoding="UTF-8"?>\n<${format.root} xmlns="urn:s3">${inside}</${format.root}>`;
const part = (number, size = '5') =>
  `<Part><PartNumber>${number}</PartNumber><ETag>&quot;a&#34;</ETag><Size>${size}</Size></Part>`;
const more = (marker) =>
  `<IsTruncated>true</IsTruncated><NextPartNumberMarker>${marker}</NextPartNumberMarker>`;

/** Reads a listing whose nth page is `pageAt(n)`. */
async function read(format, pageAt) {
  let pages = 0;
  const client = {
    send: async () => replyOf(typeof pageAt === 'function' ? pageAt(++pages) : pageAt),
  };
  return (await readListing(client, format, {}, {})).value;
}

const SAMPLES = [
  [
    OBJECTS,
    page(OBJECTS, '<Contents><Key> a&amp;lt;&#xe9; </Key><Size>7</Size></Contents>'),
    [{ key: ' a&lt;é ', storedBytes: 7 }],
  ],
  [
    UPLOADS,
    page(UPLOADS, '<Upload><Key>007</Key><UploadId>1e3</UploadId></Upload>'),
    [{ key: '007', id: '1e3' }],
  ],
  [PARTS, page(PARTS, `\n  ${part(1)}\n`), [{ number: 1, storedBytes: 5, etag: '"a"' }]],
  [OBJECTS, page(OBJECTS, ''), []],
];

test.each(SAMPLES)(
  'text in a listing stays as it was written: case %#',
  async (format, text, entries) => {
    expect(await read(format, text)).toEqual(entries);
  },
);

test('no cut-off listing passes for a whole one', async () => {
  for (const [format, text] of SAMPLES) {
    for (let length = 0; length < text.length; length++) {
      await expect(read(format, text.slice(0, length))).rejects.toBeInstanceOf(StorageError);
    }
  }
});

const fill = (piece) => piece.repeat((MAX_XML_BYTES - 200) / piece.length);
test.each([
  ['another listing', page(OBJECTS, '')],
  ['entities of its own', page(PARTS, `<!DOCTYPE a [<!ENTITY a "&b;&b;">]>${part('&a;')}`)],
  ['deep nesting', page(PARTS, fill('<a>'))],
  ['endless white space', fill(' ')],
  ['an unclosed comment', page(PARTS, fill('<!--'))],
  ['a negative size', page(PARTS, part(1, '-5'))],
  ['a vast number', page(PARTS, part('9'.repeat(400)))],
  ['a lone surrogate in a name', page(PARTS, part(1).replace('&#34;', '&#xd800;'))],
  ['more to come and no marker', page(PARTS, '<IsTruncated>true</IsTruncated>')],
  ['a marker that stands still', page(PARTS, more(1))],
  ['empty pages for ever', (number) => page(PARTS, more(number))],
  ['too many parts', (number) => page(PARTS, part(1).repeat(1000) + more(number))],
])('a reply with %s is a bad one', async (_, pages) => {
  await expect(read(PARTS, pages)).rejects.toThrow(/makes no sense/);
});

test.each([' ', ' b', ' b="', '&', '<b', ' b=c'])(
  'a vast tag of "%s" is got through',
  async (piece) => {
    const outcome = await read(PARTS, page(PARTS, `<a${fill(piece)}/>`)).catch((error) => error);
    if (!(outcome instanceof StorageError)) expect(outcome).toEqual([]);
  },
);

const PIECES = [
  '<',
  '>',
  '</',
  '&',
  '&#x110000;',
  '&#0;',
  '<![CDATA[',
  ']]>',
  '<?',
  '"',
  '\0',
  '\n',
  '<__proto__>',
  '<constructor>x</constructor>',
  '<Part/>',
  '<Key/>',
  '<Code>toString</Code>',
  'hunter2hunter2',
];
const damaged = (text) =>
  fc
    .array(
      fc.tuple(fc.nat(text.length), fc.nat(12), fc.oneof(fc.constantFrom(...PIECES), fc.string())),
      { maxLength: 4 },
    )
    .map((edits) =>
      edits.reduce((all, [at, cut, put]) => all.slice(0, at) + put + all.slice(at + cut), text),
    );

test.each(SAMPLES.slice(0, 3))(
  'a damaged listing gives sound entries or a typed error: case %#',
  async (format, text, [sound]) => {
    const shapeOf = (entry) =>
      typeof entry === 'string' ? 'string' : Object.values(entry).map((v) => typeof (v ?? 0));
    const property = fc.asyncProperty(damaged(text), async (reply) => {
      const outcome = await read(format, reply).catch((error) => error);
      if (Array.isArray(outcome)) {
        for (const entry of outcome) expect(shapeOf(entry)).toEqual(shapeOf(sound));
      } else expect(outcome).toMatchObject({ code: 'SERVER_FAILED', fault: 'transient' });
    });
    await fc.assert(property, { seed: 7, numRuns: 500 });
  },
);

test('a damaged refusal gives one short line with no secret', () => {
  const text =
    '<Error><Code>AccessDenied</Code><Message>hunter2hunter2 is wrong</Message><Region>x</Region></Error>';
  const asking = { bucket: 'b', region: 'r', purpose: 'answer', secrets: ['hunter2hunter2'] };
  const property = fc.property(
    damaged(text),
    fc.constantFrom(301, 400, 403, 500),
    (reply, status) => {
      const { message, httpStatus } = toStorageError(
        parseErrorReply(replyOf(reply, status)),
        asking,
      );
      expect(httpStatus).toBe(status);
      expect(message).toMatch(/^\P{C}{1,400}$/u);
      expect(message).not.toContain('hunter2h');
    },
  );
  fc.assert(property, { seed: 7, numRuns: 500 });
});
