import { WaybillError } from '../errors.js';
import { fromBase32, toBase32 } from './base32.js';
import { MAX_SHARES } from './geometry.js';
import { HASH_BYTES, KEY_BYTES, STORAGE_INDEX_BYTES, storageIndexOf } from './hashes.js';

/** A file no longer than this lives in its cap, and on no server. */
export const LITERAL_MAX_BYTES = 55;
/** Other programs may make literal caps of longer files. A CHK cap has about 100 characters. */
export const MAX_CAP_CHARACTERS = 65_536;

/** The content itself. */
export interface LiteralCap {
  readonly kind: 'LIT' | 'DIR2-LIT';
  readonly data: Uint8Array;
}

interface ChkFields {
  readonly extensionHash: Uint8Array;
  readonly needed: number;
  readonly total: number;
  readonly size: number;
}

/** Finds, verifies and decrypts a file. */
export interface ChkCap extends ChkFields {
  readonly kind: 'CHK' | 'DIR2-CHK';
  readonly key: Uint8Array;
}

/** Finds and verifies a file, but cannot decrypt it. */
export interface VerifyCap extends ChkFields {
  readonly kind: 'CHK-Verifier' | 'DIR2-CHK-Verifier';
  readonly storageIndex: Uint8Array;
}

/** A `DIR2-` kind says that the file's content is a directory. */
export type Cap = LiteralCap | ChkCap | VerifyCap;

const MUTABLE_KIND = /^(?:SSK|MDMF|DIR2|DIR2-MDMF)(?:-RO|-Verifier)?$/;
/** White space, and the invisible characters that mail and web pages add where lines may wrap. */
const SPACING = /[\s\u00ad\u200b\u2060]/g;
const QUOTES = /["'`<>‘’“”„«»]/g;
const MAX_ENCODING_LAYERS = 3;

/**
 * Reads a cap as a person might paste it: wrapped, quoted or percent-encoded. A cap is a secret,
 * so no error repeats any of the text.
 */
export function parseCap(text: string): Cap {
  if (text.length > MAX_CAP_CHARACTERS) {
    throw malformed(`it is longer than ${MAX_CAP_CHARACTERS} characters`);
  }
  const [scheme, kind = '', ...fields] = tidy(text).split(':');
  if (scheme !== 'URI') throw malformed('it does not start with "URI:"');
  switch (kind) {
    case 'LIT':
    case 'DIR2-LIT':
      return { kind, data: parseLiteral(fields) };
    case 'CHK':
    case 'DIR2-CHK':
      return { kind, ...parseChkFields(fields), key: parseBytes(fields[0], KEY_BYTES, 'key') };
    case 'CHK-Verifier':
    case 'DIR2-CHK-Verifier': {
      const file = parseChkFields(fields);
      const storageIndex = parseBytes(fields[0], STORAGE_INDEX_BYTES, 'storage index');
      return { kind, ...file, storageIndex };
    }
    default:
      throw MUTABLE_KIND.test(kind) ? mutable(kind) : malformed('its kind is unknown');
  }
}

export function formatCap(cap: Cap): string {
  if ('data' in cap) return `URI:${cap.kind}:${toBase32(cap.data)}`;
  const name = toBase32('key' in cap ? cap.key : cap.storageIndex);
  const hash = toBase32(cap.extensionHash);
  return `URI:${cap.kind}:${name}:${hash}:${cap.needed}:${cap.total}:${cap.size}`;
}

/** The cap that can check and repair a file without reading it. A literal has none. */
export function verifyCapOf(cap: ChkCap | VerifyCap): VerifyCap;
export function verifyCapOf(cap: Cap): VerifyCap | undefined;
export function verifyCapOf(cap: Cap): VerifyCap | undefined {
  if ('data' in cap) return undefined;
  if ('storageIndex' in cap) return cap;
  const { extensionHash, needed, total, size } = cap;
  const storageIndex = storageIndexOf(cap.key);
  return { kind: `${cap.kind}-Verifier`, storageIndex, extensionHash, needed, total, size };
}

function tidy(pasted: string): string {
  let text = pasted.replace(SPACING, '');
  for (let layer = 0; layer < MAX_ENCODING_LAYERS; layer++) {
    text = text.replace(/%([0-7][\da-f])/gi, (_, hex: string) =>
      String.fromCharCode(parseInt(hex, 16)),
    );
  }
  // Tahoe-LAFS may mark a cap as read-only or immutable, which all of these are anyway.
  return text
    .replace(SPACING, '')
    .replace(QUOTES, '')
    .replace(/^(?:ro|imm)\./, '');
}

function parseLiteral([text, ...extra]: string[]): Uint8Array {
  const data = text === undefined || extra.length > 0 ? undefined : fromBase32(text);
  if (!data) throw malformed('its content is not base32');
  return data;
}

function parseChkFields(fields: string[]): ChkFields {
  if (fields.length !== 5) {
    throw malformed(`it needs 5 fields after its kind, and has ${fields.length}`);
  }
  const extensionHash = parseBytes(fields[1], HASH_BYTES, 'hash');
  const needed = parseCount(fields[2], 'number of shares needed');
  const total = parseCount(fields[3], 'total of shares');
  if (needed > total || total > MAX_SHARES) {
    throw malformed(`its share counts break the rule needed ≤ total ≤ ${MAX_SHARES}`);
  }
  return { extensionHash, needed, total, size: parseCount(fields[4], 'size') };
}

function parseBytes(text: string | undefined, length: number, name: string): Uint8Array {
  const bytes = fromBase32(text ?? '');
  if (bytes?.length !== length) throw malformed(`its ${name} is not ${length} bytes in base32`);
  return bytes;
}

function parseCount(text: string | undefined, name: string): number {
  if (!/^[1-9]\d{0,14}$/.test(text ?? '')) {
    throw malformed(`its ${name} is not a positive number of at most 15 digits`);
  }
  return Number(text);
}

function malformed(reason: string): WaybillError {
  return new WaybillError(
    'INVALID_CAP',
    `This is not a valid cap: ${reason}. Check that all of it was copied, and nothing else.`,
  );
}

function mutable(kind: string): WaybillError {
  const [thing, remedy] = kind.startsWith('DIR2')
    ? ['directory', 'Use Tahoe-LAFS to read it, or to find the caps of the immutable files in it']
    : ['file', 'Use Tahoe-LAFS to read it'];
  return new WaybillError(
    'UNSUPPORTED',
    `This is the cap of a mutable Tahoe-LAFS ${thing} (${kind}), which is unsupported: ` +
      `Waybill handles immutable files and directories only. ${remedy}.`,
  );
}
