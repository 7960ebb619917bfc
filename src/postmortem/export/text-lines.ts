import { createReadStream } from 'node:fs';
import { detectEncoding } from '../../base/text-encoding.js';
import { messageOf, systemCodeOf, WaybillError } from '../../errors.js';
import { plainText } from '../plain-text.js';
import { ExportError } from './export-format.js';

/** The path of an export, or its content as a stream of bytes or of text. */
export type ExportSource = string | AsyncIterable<Uint8Array | string>;

/** The longest real line, a plan for 1,024 servers that each hold 256 shares, has about 1 MiB. */
const MAX_LINE_LENGTH = 4 * 2 ** 20;
/**
 * A large chunk is split into pieces of this size, so that its lines are not all parsed at once.
 */
const PIECE_LENGTH = 64 * 1024;

export interface NumberedLine {
  readonly number: number;
  readonly text: string;
}

/** Yields batches of non-blank lines. It accepts UTF-8, UTF-16 and any line ends. */
export async function* readLines(source: ExportSource): AsyncGenerator<NumberedLine[], void> {
  let rest = '';
  let number = 0;
  let endedInReturn = false;
  for await (const piece of decode(readPieces(source))) {
    if (piece === '') continue;
    const [first = '', ...others] = piece
      .slice(endedInReturn && piece.startsWith('\n') ? 1 : 0)
      .split(/\r\n?|\n/);
    endedInReturn = piece.endsWith('\r');
    const texts = [rest + first, ...others];
    if (rest.length + first.length > MAX_LINE_LENGTH) {
      throw new ExportError(number + 1, 'it is longer than 4 MiB, which no export has');
    }
    rest = texts.pop() ?? '';
    yield numbered(texts, number);
    number += texts.length;
  }
  yield numbered([rest], number);
}

/** Numbers lines and drops the blank ones. Trimming also removes a byte-order mark. */
function numbered(texts: readonly string[], after: number): NumberedLine[] {
  return texts
    .map((text, index) => ({ number: after + index + 1, text: text.trim() }))
    .filter(({ text }) => text !== '');
}

async function* readPieces(source: ExportSource): AsyncGenerator<Uint8Array | string, void> {
  try {
    const chunks: AsyncIterable<Uint8Array | string> =
      typeof source === 'string' ? createReadStream(source) : source;
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += PIECE_LENGTH) {
        yield chunk.slice(at, at + PIECE_LENGTH);
      }
    }
  } catch (cause) {
    if (cause instanceof WaybillError) throw cause;
    const name = typeof source === 'string' ? `"${source}"` : 'the export';
    const isMissing = systemCodeOf(cause) === 'ENOENT';
    const reason = isMissing ? 'there is no such file' : messageOf(cause);
    const message = plainText(`Cannot read ${name}: ${reason}. Name a file that export wrote.`);
    throw new WaybillError(isMissing ? 'SOURCE_NOT_FOUND' : 'SOURCE_UNREADABLE', message, {
      cause,
    });
  }
}

async function* decode(pieces: AsyncIterable<Uint8Array | string>): AsyncGenerator<string, void> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let head: Uint8Array = new Uint8Array();
  for await (const piece of pieces) {
    if (typeof piece === 'string') yield piece;
    else if (decoder) yield decoder.decode(piece, { stream: true });
    else {
      head = Buffer.concat([head, piece]);
      if (head.length < 2) continue;
      decoder = new TextDecoder(detectEncoding(head));
      yield decoder.decode(head, { stream: true });
    }
  }
  if (decoder) yield decoder.decode();
}
