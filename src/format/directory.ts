import { isUtf8 } from 'node:buffer';
import type { JsonObject } from '../base/json.js';
import { releaseBuffer } from '../base/release-buffer.js';
import { WaybillError } from '../errors.js';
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

const FIRST_BUFFER_BYTES = 1024;
const ASCII = /^[ -~]*$/;

/** One child of a directory. */
export interface DirectoryEntry {
  /** Any text, `..` and slashes included: it is not safe to use as a path unchecked. */
  readonly name: string;
  /** Unparsed, so that a child of an unknown kind spoils only itself. */
  readonly cap: string;
  readonly metadata: JsonObject;
}

/**
 * Builds the content of a Tahoe-LAFS immutable directory: names in NFC, in order of code point.
 * Names that are equal in NFC are refused, since one would hide the other. Entries can be added in
 * any order, and each then takes little more memory than its stored form.
 */
export class DirectoryPacker {
  #buffer = Buffer.allocUnsafe(FIRST_BUFFER_BYTES);
  /** Where each entry ends in the buffer. */
  readonly #ends: number[] = [];
  /** The UTF-8 of each name, with one character for each byte. These sort by code point. */
  readonly #keys: string[] = [];
  #values = 0;

  get count(): number {
    return this.#keys.length;
  }

  /** The names so far, in NFC. */
  *names(): Generator<string> {
    for (const key of this.#keys) yield nameOf(key);
  }

  add(entry: DirectoryEntry): void {
    checkLimit(this.count + 1, 'entries', 'entries');
    const isAscii = ASCII.test(entry.name);
    if (!isAscii && /\p{Surrogate}/u.test(entry.name)) throw invalid('a name is not valid Unicode');
    const name = isAscii ? entry.name : entry.name.normalize('NFC');
    this.#values = countValues(entry.metadata, this.#values);
    const [text, bytes] = packEntry(name, entry);
    const start = this.#ends.at(-1) ?? 0;
    const end = start + bytes;
    checkLimit(end, 'bytes', 'bytes');
    if (end > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(Math.max(end, 2 * this.#buffer.length));
      this.#buffer.copy(larger, 0, 0, start);
      releaseBuffer(this.#buffer);
      this.#buffer = larger;
    }
    this.#buffer.write(text, start);
    this.#ends.push(end);
    this.#keys.push(isAscii ? name : Buffer.from(name).toString('latin1'));
  }

  /** The content, with some more entries that count for this call alone. */
  pack(more: readonly DirectoryEntry[] = []): Uint8Array {
    const count = this.count;
    const values = this.#values;
    try {
      for (const entry of more) this.add(entry);
      return this.#sorted();
    } finally {
      this.#keys.length = count;
      this.#ends.length = count;
      this.#values = values;
    }
  }

  /** Frees its memory at once. Nothing more can be added or packed. */
  release(): void {
    releaseBuffer(this.#buffer);
  }

  #sorted(): Uint8Array {
    const keyAt = (index: number): string => this.#keys[index] ?? '';
    const order = this.#keys.map((_, index) => index);
    order.sort((left, right) => (keyAt(left) < keyAt(right) ? -1 : 1));
    const content = Buffer.allocUnsafe(this.#ends.at(-1) ?? 0);
    let previous: string | undefined;
    // Entries mostly arrive in order, so neighbours are copied together.
    let filled = 0;
    let start = 0;
    let end = 0;
    for (const index of order) {
      if (keyAt(index) === previous) throw repeated(nameOf(previous));
      previous = keyAt(index);
      const next = index === 0 ? 0 : (this.#ends[index - 1] ?? 0);
      if (next !== end) {
        filled += this.#buffer.copy(content, filled, start, end);
        start = next;
      }
      end = this.#ends[index] ?? 0;
    }
    this.#buffer.copy(content, filled, start, end);
    return content;
  }
}

export function packDirectory(entries: readonly DirectoryEntry[]): Uint8Array {
  checkLimit(entries.length, 'entries', 'entries');
  return new DirectoryPacker().pack(entries);
}

/** The entries of a directory, with their names and in their order as stored. No name repeats. */
export function unpackDirectory(bytes: Uint8Array): DirectoryEntry[] {
  return [...checkedEntries(bytes)];
}

/** The same, one at a time. It throws when it comes to a fault. */
export function* checkedEntries(bytes: Uint8Array): Generator<DirectoryEntry> {
  checkLimit(bytes.length, 'bytes', 'bytes');
  const names = new Set<string>();
  let values = 0;
  for (const entry of entriesOf(bytes)) {
    if (names.has(entry.name)) throw repeated(entry.name);
    values = countValues(entry.metadata, values);
    names.add(entry.name);
    yield entry;
  }
}

/** Reads a directory again that has passed `checkedEntries`. It keeps nothing in memory. */
export function* entriesOf(bytes: Uint8Array): Generator<DirectoryEntry> {
  let offset = 0;
  for (let ordinal = 1; offset < bytes.length; ordinal++) {
    checkLimit(ordinal, 'entries', 'entries');
    const packed = readNetstring(bytes, offset);
    if (!packed) throw invalid(`entry ${ordinal} is malformed`);
    yield unpackEntry(packed.content, ordinal);
    offset = packed.end;
  }
}

function nameOf(key: string): string {
  return ASCII.test(key) ? key : Buffer.from(key, 'latin1').toString();
}

/** The four netstrings of an entry, inside a fifth. The third is the write cap, which is empty. */
function packEntry(name: string, { cap, metadata }: DirectoryEntry): [text: string, bytes: number] {
  const json = JSON.stringify(metadata);
  const nameBytes = Buffer.byteLength(name);
  const capBytes = Buffer.byteLength(cap);
  const jsonBytes = Buffer.byteLength(json);
  checkFields(nameBytes, capBytes, jsonBytes);
  const fields = `${nameBytes}:${name},${capBytes}:${cap},0:,${jsonBytes}:${json},`;
  const excess = nameBytes - name.length + capBytes - cap.length + jsonBytes - json.length;
  const text = textNetstring(fields);
  return [text, text.length + excess];
}

function unpackEntry(bytes: Uint8Array, ordinal: number): DirectoryEntry {
  let offset = 0;
  const nextField = (): Buffer => {
    const field = readNetstring(bytes, offset);
    if (!field || !isUtf8(field.content)) throw invalid(`entry ${ordinal} is malformed`);
    offset = field.end;
    return Buffer.from(field.content.buffer, field.content.byteOffset, field.content.length);
  };
  const name = nextField();
  const cap = nextField();
  const writeCap = nextField();
  const metadata = nextField();
  if (writeCap.length > 0) throw invalid(`entry ${ordinal} has a write cap`);
  checkFields(name.length, cap.length, metadata.length);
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

function checkFields(nameBytes: number, capBytes: number, metadataBytes: number): void {
  checkLimit(nameBytes, 'nameBytes', 'bytes in one name');
  checkLimit(capBytes, 'capBytes', 'bytes in one cap');
  checkLimit(metadataBytes, 'metadataBytes', 'bytes of metadata in one entry');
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
