import { isUtf8 } from 'node:buffer';
import { WaybillError } from '../errors.js';
import type { JsonObject } from '../base/json.js';
import { MAX_CAP_CHARACTERS } from './cap.js';
import { readNetstring, textNetstring } from './netstring.js';

/** They hold for packing and unpacking alike, so whatever is stored can be read back. */
export const DIRECTORY_LIMITS = {
  /** Compare a cap's size with this before downloading the directory. */
  bytes: 256 * 2 ** 20,
  entries: 1_000_000,
  nameBytes: 4096,
  capBytes: MAX_CAP_CHARACTERS,
  metadataBytes: 65_536,
  metadataDepth: 32,
  /** In all entries together. Parsed, a value can take twenty times the room of its text. */
  metadataValues: 10_000_000,
} as const;

type Field = Uint8Array | string;

/** One child of a directory. */
export interface DirectoryEntry {
  /** Any text, `..` and slashes included: it is not safe to use as a path unchecked. */
  readonly name: string;
  /** Unparsed, so that a child of an unknown kind spoils only itself. */
  readonly cap: string;
  readonly metadata: JsonObject;
}

/**
 * The content of a Tahoe-LAFS immutable directory: names in NFC, in order of code point. Names
 * that are equal in NFC are refused, since one would hide the other.
 */
export function packDirectory(entries: readonly DirectoryEntry[]): Uint8Array {
  checkLimit(entries.length, 'entries', 'entries');
  let bytes = 0;
  let values = 0;
  const packed = entries.map((entry) => {
    if (/\p{Surrogate}/u.test(entry.name)) throw invalid('a name is not valid Unicode');
    const name = entry.name.normalize('NFC');
    values = countValues(entry.metadata, values);
    const content = packEntry(name, entry);
    bytes += content.length;
    checkLimit(bytes, 'bytes', 'bytes');
    return { name: Buffer.from(name), content };
  });
  packed.sort((left, right) => left.name.compare(right.name));
  const twin = packed.find(({ name }, index) => packed[index + 1]?.name.equals(name));
  if (twin) throw repeated(twin.name.toString());
  return Buffer.concat(packed.map(({ content }) => content));
}

/** The entries of a directory, with their names and in their order as stored. No name repeats. */
export function unpackDirectory(bytes: Uint8Array): DirectoryEntry[] {
  checkLimit(bytes.length, 'bytes', 'bytes');
  const entries = new Map<string, DirectoryEntry>();
  let values = 0;
  for (let offset = 0; offset < bytes.length;) {
    checkLimit(entries.size + 1, 'entries', 'entries');
    const packed = readNetstring(bytes, offset);
    if (!packed) throw invalid(`entry ${entries.size + 1} is malformed`);
    const entry = unpackEntry(packed.content, entries.size + 1);
    if (entries.has(entry.name)) throw repeated(entry.name);
    values = countValues(entry.metadata, values);
    entries.set(entry.name, entry);
    offset = packed.end;
  }
  return [...entries.values()];
}

function packEntry(name: string, entry: DirectoryEntry): Uint8Array {
  const metadata = JSON.stringify(entry.metadata);
  checkFields(name, entry.cap, metadata);
  return Buffer.from(textNetstring([name, entry.cap, '', metadata].map(textNetstring).join('')));
}

function unpackEntry(bytes: Uint8Array, ordinal: number): DirectoryEntry {
  let offset = 0;
  const nextField = (): Buffer => {
    const field = readNetstring(bytes, offset);
    if (!field || !isUtf8(field.content)) throw invalid(`entry ${ordinal} is malformed`);
    offset = field.end;
    return Buffer.from(field.content.buffer, field.content.byteOffset, field.content.length);
  };
  const [name, cap, writeCap, metadata] = [nextField(), nextField(), nextField(), nextField()];
  if (writeCap.length > 0) throw invalid(`entry ${ordinal} has a write cap`);
  checkFields(name, cap, metadata);
  return {
    name: name.toString(),
    cap: cap.toString().trimEnd(),
    metadata: parseMetadata(metadata.toString(), ordinal),
  };
}

function parseMetadata(text: string, ordinal: number): JsonObject {
  let metadata: unknown;
  try {
    metadata = JSON.parse(text);
  } catch {
    // The parser's own message quotes the text, which may hold a cap.
    throw invalid(`the metadata of entry ${ordinal} is not JSON`);
  }
  if (!isParsedObject(metadata)) throw invalid(`the metadata of entry ${ordinal} is not an object`);
  return metadata;
}

function isParsedObject(parsed: unknown): parsed is JsonObject {
  return typeof parsed === 'object' && parsed !== null && !Array.isArray(parsed);
}

/** Adds the values in some metadata to a running count, and holds both to their limits. */
function countValues(value: unknown, before: number, depth = 1): number {
  checkLimit(before + 1, 'metadataValues', 'values in its metadata');
  if (typeof value !== 'object' || value === null) return before + 1;
  checkLimit(depth, 'metadataDepth', 'levels of metadata');
  let count = before + 1;
  for (const child of Object.values(value)) count = countValues(child, count, depth + 1);
  return count;
}

function checkFields(name: Field, cap: Field, metadata: Field): void {
  checkLimit(Buffer.byteLength(name), 'nameBytes', 'bytes in one name');
  checkLimit(Buffer.byteLength(cap), 'capBytes', 'bytes in one cap');
  checkLimit(Buffer.byteLength(metadata), 'metadataBytes', 'bytes of metadata in one entry');
}

function checkLimit(count: number, limit: keyof typeof DIRECTORY_LIMITS, unit: string): void {
  if (count > DIRECTORY_LIMITS[limit]) {
    throw invalid(`it has more than the limit of ${DIRECTORY_LIMITS[limit]} ${unit}`);
  }
}

function repeated(name: string): WaybillError {
  return invalid(`two entries have the name ${JSON.stringify(name)}`);
}

function invalid(reason: string): WaybillError {
  return new WaybillError('INVALID_DIRECTORY', `This is not a valid directory: ${reason}.`);
}
