import { isUtf8 } from 'node:buffer';
import { sep } from 'node:path';

const ASCII = /^[ -~]*$/;
const MAX_CHARACTER_BYTES = 4;
/** Windows reads these as separators or streams, and drops dots and spaces from a name's end. */
const UNSAFE = process.platform === 'win32' ? /[/\\:\0]|^$|[. ]$/ : /[/\0]|^\.{0,2}$/;

/** A name or path as text. A byte that is not UTF-8 becomes `%FF`. */
export function showName(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = '';
  for (let at = 0; at < bytes.length;) {
    const length = characterBytes(bytes.subarray(at, at + MAX_CHARACTER_BYTES));
    text += length
      ? bytes.toString('utf8', at, at + length)
      : `%${bytes.toString('hex', at, at + 1).toUpperCase()}`;
    at += length || 1;
  }
  return text;
}

/** A name as text, if Tahoe-LAFS can know it by the same bytes: they must be UTF-8, in NFC. */
export function exactNameOf(name: DiskPath): string | undefined {
  if (ASCII.test(name)) return name;
  const text = showPath(name).normalize('NFC');
  return diskPathOf(text) === name ? text : undefined;
}

/**
 * Gives each of a directory's children the name that Tahoe-LAFS will know it by: text, in NFC,
 * and unique. A name that meets these rules is kept as it is. One that would repeat another, or one
 * of `siblings`, gets a number.
 */
export function withStoredNames<Child extends { readonly name: DiskPath }>(
  children: readonly Child[],
  siblings: Iterable<string>,
): { child: Child; name: string; isExact: boolean }[] {
  const named = children.map((child) => {
    const exact = exactNameOf(child.name);
    const name = exact ?? showPath(child.name).normalize('NFC');
    return { child, name, isExact: exact !== undefined };
  });
  const inexact = named.filter(({ isExact }) => !isExact);
  if (inexact.length === 0) return named;
  const taken = new Set(siblings);
  for (const { name, isExact } of named) if (isExact) taken.add(name);
  for (const entry of inexact) {
    const stem = entry.name;
    for (let number = 2; taken.has(entry.name); number++) entry.name = `${stem} (${number})`;
    taken.add(entry.name);
  }
  return named;
}

/** Whether the name can only ever mean an entry of the directory that it is used in. */
export function isSafeName(name: DiskPath): boolean {
  return !UNSAFE.test(name);
}

/** Gives equal results for names that some file system treats as the same name. */
export function foldName(name: string): string {
  return name.normalize('NFD').toUpperCase().toLowerCase();
}

/**
 * A path or a name on disk, with one character for each byte, since a name need not be text. Such
 * strings sort as their bytes do, and cost less than buffers.
 */
export type DiskPath = string;

export function bytesOf(path: DiskPath): Buffer {
  return Buffer.from(path, 'latin1');
}

export function diskPathOf(path: Buffer | string): DiskPath {
  return Buffer.from(path).toString('latin1');
}

/** `showName` for a path on disk. */
export function showPath(path: DiskPath): string {
  return ASCII.test(path) ? path : showName(bytesOf(path));
}

export function pathOnDisk(directory: DiskPath, name: DiskPath): DiskPath {
  return directory.endsWith(sep) ? directory + name : directory + sep + name;
}

/** The path in a tree of a location at or below its root. */
export function pathFromRoot(root: DiskPath, location: DiskPath): string {
  if (location === root) return ROOT_PATH;
  return showPath(location.slice(pathOnDisk(root, '').length)).replaceAll(sep, '/');
}

export const ROOT_PATH = '.';

export function pathInTree(directory: string, name: string): string {
  return directory === ROOT_PATH ? name : `${directory}/${name}`;
}

/** The length of the character that the bytes begin with, or 0 if they begin with none. */
function characterBytes(bytes: Buffer): number {
  for (let length = 1; length <= bytes.length; length++) {
    if (isUtf8(bytes.subarray(0, length))) return length;
  }
  return 0;
}
