import { isUtf8 } from 'node:buffer';
import { readFile, stat } from 'node:fs/promises';
import { detectEncoding, type TextEncoding } from '../base/text-encoding.js';
import { messageOf, systemCodeOf, WaybillError } from '../errors.js';

/** This is enough for several thousand servers. */
const MAX_FILE_BYTES = 4 * 2 ** 20;
const BYTE_ORDER_MARK = '\ufeff';

/** A text file, and how it was saved, so that an edit can save it the same way. */
export interface TextFile {
  /** The content, with line ends converted to `\n`. */
  readonly text: string;
  readonly encoding: TextEncoding;
  readonly hasByteOrderMark: boolean;
  readonly newline: string;
}

export const EMPTY_FILE: TextFile = {
  text: '',
  encoding: 'utf-8',
  hasByteOrderMark: false,
  newline: '\n',
};

/** Reads and decodes a text file. Returns undefined if it does not exist. */
export async function readTextFile(path: string): Promise<TextFile | undefined> {
  let bytes: Buffer;
  try {
    const stats = await stat(path);
    if (!stats.isFile()) throw new Error('it is not a file');
    if (stats.size > MAX_FILE_BYTES) throw new Error('it is larger than 4 MiB');
    bytes = await readFile(path);
  } catch (cause) {
    if (systemCodeOf(cause) === 'ENOENT') return undefined;
    const message = `Cannot read ${path}: ${messageOf(cause)}. Check the path and its permissions.`;
    throw new WaybillError('INVALID_CONFIG', message, { cause });
  }
  return decodeText(bytes, path);
}

export function decodeText(bytes: Buffer, path: string): TextFile {
  const encoding = detectEncoding(bytes);
  const decoded = new TextDecoder(encoding, { ignoreBOM: true }).decode(bytes);
  const text = decoded.replace(/^\ufeff+/, '').replace(/\r\n?/g, '\n');
  const undecodable = encoding !== 'utf-8' || !isUtf8(bytes) ? text.indexOf('\ufffd') : -1;
  const faultAt = undecodable >= 0 ? undecodable : text.indexOf('\0');
  if (faultAt >= 0) {
    const line = text.slice(0, faultAt).split('\n').length;
    throw new WaybillError(
      'INVALID_CONFIG',
      `${path}, line ${line}: this is not UTF-8 or UTF-16 text. Save the file as UTF-8.`,
    );
  }
  const newline = decoded.includes('\r\n') ? '\r\n' : '\n';
  return { text, encoding, hasByteOrderMark: decoded.startsWith(BYTE_ORDER_MARK), newline };
}

export function encodeText({
  text,
  encoding,
  hasByteOrderMark: marked,
  newline,
}: TextFile): Buffer {
  const whole = (marked ? BYTE_ORDER_MARK : '') + text.replaceAll('\n', newline);
  if (encoding === 'utf-8') return Buffer.from(whole);
  const bytes = Buffer.from(whole, 'utf16le');
  return encoding === 'utf-16le' ? bytes : bytes.swap16();
}
