import { lstat, readFile } from 'node:fs/promises';
import { isAbsolute, relative, resolve } from 'node:path';
import { ignoreError } from '../base/ignore-error.js';
import { messageOf } from '../errors.js';
import type { TreeSourceOptions } from '../tree/index.js';
import { badUsage, parsePath } from './arguments.js';
import type { Session } from './session.js';

/** The flags of `put -r` that choose what is read. */
export interface TreeSourceFlags {
  readonly pack?: boolean;
  readonly exclude?: string[];
  readonly excludeFile?: string[];
  readonly excludeCaches?: boolean;
  readonly oneFileSystem?: boolean;
  readonly force?: boolean;
}

/** A file of patterns may be a pipe, which can be read only once, however many trees there are. */
const patternFiles = new WeakMap<readonly string[], string[]>();

export async function sourceOptionsOf(
  session: Session,
  directory: string,
  flags: TreeSourceFlags,
): Promise<TreeSourceOptions> {
  const { pack, exclude = [], excludeFile = [], excludeCaches, oneFileSystem, force } = flags;
  const fromFiles =
    patternFiles.get(excludeFile) ??
    (await Promise.all(excludeFile.map((path) => readPatterns(path, session.io.env)))).flat();
  patternFiles.set(excludeFile, fromFiles);
  for (const pattern of exclude) await warnIfMisplaced(session, directory, pattern);
  return { pack, exclude: [...fromFiles, ...exclude], excludeCaches, oneFileSystem, force };
}

/** A variable that is not set stays as it is written, since `$UNSET*` would exclude everything. */
async function readPatterns(path: string, env: Session['io']['env']): Promise<string[]> {
  const bytes = await readFile(parsePath(path)).catch((error: unknown) => {
    throw badUsage(`Cannot read the patterns in ${JSON.stringify(path)}: ${messageOf(error)}.`);
  });
  const expand = (text: string, bare?: string, braced?: string): string =>
    text === '$$' ? '$' : (env[bare ?? braced ?? ''] ?? text);
  return new TextDecoder(bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : 'utf-8')
    .decode(bytes)
    .split('\n')
    .map((line) => line.trim())
    .filter((line) => line !== '' && !line.startsWith('#'))
    .map((line) => line.replace(/\$\$|\$(\w+)|\$\{(\w+)\}/g, expand));
}

/** In `put -r src --exclude src/secret`, the pattern means src/src/secret. */
async function warnIfMisplaced(
  { output }: Session,
  directory: string,
  pattern: string,
): Promise<void> {
  const inside = relative(directory, pattern);
  const isInside = inside !== '' && inside.split('/')[0] !== '..';
  if (isAbsolute(pattern) || !pattern.slice(0, -1).includes('/') || !isInside) return;
  const exists = async (path: string): Promise<boolean> =>
    (await lstat(path).catch(ignoreError)) !== undefined;
  const isMatch = !pattern.startsWith('../') && (await exists(resolve(directory, pattern)));
  if (isMatch || !(await exists(pattern))) return;
  output.warn(
    `--exclude ${pattern} matches nothing, because patterns start inside ${directory}. ` +
      `Write /${inside}, or the full path.`,
  );
}
