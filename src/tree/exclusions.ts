import { realpath } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import ignore from 'ignore';
import { diskPathOf, type DiskPath } from './names.js';

/** What a run leaves out on purpose. */
export interface Exclusions {
  /** A test of paths in the tree. It remembers each one, so take one for each directory. */
  matcher(): (path: string, isDirectory: boolean) => boolean;
  /** Storing Waybill's own files would change them, and so every run would store more. */
  isOwn(location: DiskPath): boolean;
}

export async function openExclusions(
  ownPaths: readonly string[],
  patterns: readonly string[] = [],
): Promise<Exclusions> {
  const options = { ignorecase: false, allowRelativePaths: true };
  // Shells complete a name with "./" in front, which would match nothing.
  const rules = ignore(options).add(
    patterns.map((pattern) => pattern.normalize('NFC').replace(/^(!?)\.\//, '$1/')),
  );
  const own = (await Promise.all(ownPaths.map(locate))).map(diskPathOf);
  return {
    matcher() {
      if (patterns.length === 0) return () => false;
      const tester = ignore(options).add(rules);
      return (path, isDirectory) =>
        tester.ignores(path.normalize('NFC') + (isDirectory ? '/' : ''));
    },
    isOwn: (location) => own.includes(location),
  };
}

/** Where a path really leads, even if its last name is yet to be made. */
async function locate(path: string): Promise<string> {
  const parent = await realpath(dirname(path)).catch(() => dirname(path));
  return realpath(path).catch(() => join(parent, basename(path)));
}
