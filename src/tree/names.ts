import { isUtf8 } from 'node:buffer';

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

/**
 * Gives each of a directory's children the name that Tahoe-LAFS will know it by: text, in NFC,
 * and unique. A name that is all that already is kept. One that would repeat gets a number.
 */
export function withStoredNames<Child extends { readonly name: Buffer }>(
  children: readonly Child[],
): { child: Child; name: string; isExact: boolean }[] {
  const named = children.map((child) => {
    const name = showName(child.name).normalize('NFC');
    return { child, name, isExact: child.name.equals(Buffer.from(name)) };
  });
  const taken = new Set(named.filter(({ isExact }) => isExact).map(({ name }) => name));
  for (const entry of named.filter(({ isExact }) => !isExact)) {
    const stem = entry.name;
    for (let number = 2; taken.has(entry.name); number++) entry.name = `${stem} (${number})`;
    taken.add(entry.name);
  }
  return named;
}

/** Whether the name can only ever mean an entry of the directory that it is used in. */
export function isSafeName(name: Buffer): boolean {
  return !UNSAFE.test(name.toString('latin1'));
}

/** The same for names that some file system takes for one. */
export function foldName(name: string): string {
  return name.normalize('NFD').toUpperCase().toLowerCase();
}

/** Paths on disk are bytes, since a name need not be text. */
export function pathOnDisk(directory: Buffer, name: Buffer): Buffer {
  const separator = process.platform === 'win32' ? '\\' : '/';
  const hasSeparator = directory.at(-1) === separator.charCodeAt(0);
  return Buffer.concat([directory, Buffer.from(hasSeparator ? '' : separator), name]);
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
