import { WaybillError } from '../errors.js';
import { fromBase32, toBase32 } from './base32.js';
import { MAX_SHARES } from './geometry.js';
import { HASH_BYTES, KEY_BYTES, STORAGE_INDEX_BYTES, storageIndexOf } from './hashes.js';
import { MAX_MEMBER_BYTES, MEMBER_TAG_BYTES } from './pack.js';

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

/** Finds, verifies and decrypts one member of a pack. */
export interface MemberCap {
  readonly kind: 'PACK' | 'DIR2-PACK';
  /** Decrypts this member alone. */
  readonly key: Uint8Array;
  /** Where the member starts in its pack. */
  readonly offset: number;
  /** The size of its content. */
  readonly size: number;
  readonly pack: ChkCap;
}

/** A `DIR2-` kind says that the file's content is a directory. */
export type Cap = LiteralCap | ChkCap | VerifyCap | MemberCap;

const MUTABLE_KIND = /^(?:SSK|MDMF|DIR2|DIR2-MDMF)(?:-RO|-Verifier)?$/;
/** White space, and the invisible characters that mail and web pages add where lines may wrap. */
const SPACING = /[\s\u00ad\u200b\u2060]/g;
const QUOTES = /["'`<>‘’“”„«»]/g;
const MAX_ENCODING_LAYERS = 3;
const NEEDS_NO_TIDYING = /^URI:[\w:-]*$/;
/** A member cap without its pack's fields. It occurs only in a directory in the same pack. */
const RELATIVE_MEMBER_CAP = /^URI:(?:DIR2-)?PACK(?::\w+){3}$/;

const MEMBER_PREFIX = /^URI:(?:DIR2-)?PACK:(\w+):\d+:\d+/;

/** The members of one pack are usually read together, and then share one parsed cap of the pack. */
let lastPack: { readonly text: string; readonly cap: ChkCap } | undefined;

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
    case 'PACK':
    case 'DIR2-PACK':
      return parseMember(kind, fields);
    default:
      throw MUTABLE_KIND.test(kind) ? mutable(kind) : malformed('its kind is unknown');
  }
}

export function formatCap(cap: Cap): string {
  if ('data' in cap) return `URI:${cap.kind}:${toBase32(cap.data)}`;
  if ('pack' in cap) {
    return formatMemberCap(cap.kind, { ...cap, key: toBase32(cap.key) }, formatCap(cap.pack));
  }
  const name = toBase32('key' in cap ? cap.key : cap.storageIndex);
  const hash = toBase32(cap.extensionHash);
  return `URI:${cap.kind}:${name}:${hash}:${cap.needed}:${cap.total}:${cap.size}`;
}

/** A member's cap, from its key in base32 and its pack's cap. Without that cap it is relative. */
export function formatMemberCap(
  kind: MemberCap['kind'],
  { key, offset, size }: { readonly key: string; readonly offset: number; readonly size: number },
  packCap = '',
): string {
  return `URI:${kind}:${key}:${offset}:${size}${packCap.slice('URI:CHK'.length)}`;
}

/** Completes a relative member cap with the cap of its pack. Any other text stays as it is. */
export function resolveMemberCap(text: string, packCap: string): string {
  return RELATIVE_MEMBER_CAP.test(text) ? text + packCap.slice('URI:CHK'.length) : text;
}

/*
 * The next four read a cap's text without checking it. A tree calls them for each of its entries,
 * where parsing would cost too much.
 */

/** The cap of the pack that holds a member, or undefined for any other text. */
export function packCapOf(text: string): string | undefined {
  return MEMBER_PREFIX.test(text) ? text.replace(MEMBER_PREFIX, 'URI:CHK') : undefined;
}

/** A member's key in base32, or undefined for any other text. Equal content has equal keys. */
export function memberKeyIn(text: string): string | undefined {
  return MEMBER_PREFIX.exec(text)?.[1];
}

/** Whether a text starts as the readable cap of a file does. */
export function looksLikeFileCap(text: string): boolean {
  return /^URI:(?:CHK|LIT|PACK):/.test(text);
}

/** The cap of the directory that a file holds. Any other text stays as it is. */
export function asDirectoryCap(text: string): string {
  return text.replace(/^URI:(CHK|LIT|PACK):/, 'URI:DIR2-$1:');
}

export function isDirectoryCap({ kind }: Cap): boolean {
  return kind.startsWith('DIR2');
}

/** Parts `CAP/PATH`, as a person pastes it. Only the cap of a directory can have a path. */
export function splitCapPath(text: string): { cap: string; path: string | undefined } {
  const slash = text.indexOf('/');
  const cap = text.slice(0, slash);
  if (slash < 0 || !cap.includes('DIR2')) return { cap: text, path: undefined };
  return { cap, path: text.slice(slash + 1).replace(/\r?\n$/, '') };
}

/** The storage index of the file or the pack behind a cap. Null if the cap holds its content. */
export function storageIndexOfCap(text: string): string | null {
  const verifyCap = verifyCapOf(parseCap(text));
  return verifyCap ? toBase32(verifyCap.storageIndex) : null;
}

/** The size of the content that a cap stands for. */
export function contentSizeOf(cap: Cap): number {
  return 'data' in cap ? cap.data.length : cap.size;
}

/** The cap that can check and repair a file, or a member's pack, without reading it. */
export function verifyCapOf(cap: ChkCap | VerifyCap): VerifyCap;
export function verifyCapOf(cap: Cap): VerifyCap | undefined;
export function verifyCapOf(cap: Cap): VerifyCap | undefined {
  if ('data' in cap) return undefined;
  if ('pack' in cap) return verifyCapOf(cap.pack);
  if ('storageIndex' in cap) return cap;
  const { extensionHash, needed, total, size } = cap;
  const storageIndex = storageIndexOf(cap.key);
  return { kind: `${cap.kind}-Verifier`, storageIndex, extensionHash, needed, total, size };
}

function tidy(pasted: string): string {
  if (NEEDS_NO_TIDYING.test(pasted)) return pasted;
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

function parseMember(kind: MemberCap['kind'], fields: string[]): MemberCap {
  if (fields.length !== 8) {
    throw malformed(`it needs 8 fields after its kind, and has ${fields.length}`);
  }
  const key = parseBytes(fields[0], KEY_BYTES, 'key');
  const offset = fields[1] === '0' ? 0 : parseCount(fields[1], 'offset');
  const size = parseCount(fields[2], 'size');
  const pack = parsePack(fields.slice(3));
  if (size > MAX_MEMBER_BYTES) throw malformed(`its size is above ${MAX_MEMBER_BYTES} bytes`);
  if (offset + size + MEMBER_TAG_BYTES > pack.size) throw malformed('it ends beyond its pack');
  return { kind, key, offset, size, pack };
}

function parsePack(fields: string[]): ChkCap {
  const text = fields.join(':');
  if (lastPack?.text !== text) {
    const key = parseBytes(fields[0], KEY_BYTES, "pack's key");
    lastPack = { text, cap: { kind: 'CHK', ...parseChkFields(fields), key } };
  }
  return lastPack.cap;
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
