import { pMapIterable } from 'p-map';
import { asWaybillError } from '../errors.js';
import type { FileOutcome, Waybill } from '../index.js';
import { walkTree, type WalkedEntry } from '../tree/index.js';
import { limitsOf, type LimitFlags } from './shared-options.js';

const FILE_CONCURRENCY = 8;

/**
 * The outcome for one file of many. A directory that cannot be listed has an error, and may also
 * have a result.
 */
export interface VisitedFile<Result> {
  readonly label: string;
  /** Of a pack, the path of the first member that was met. */
  readonly path?: string;
  readonly verifyCap: string | null;
  /** Set if the file is a pack. */
  readonly pack?: true;
  /** The paths that are lost with a pack that cannot be recovered. */
  readonly lostPaths?: string[];
  /** The same for the names of a vault. */
  readonly lostNames?: readonly string[];
  readonly result: Result | null;
  readonly error: FileOutcome<Result>['error'];
}

/**
 * Visits the stored files of a tree, in its order. A pack, or content that appears twice, is
 * visited once. Lost packs come last, because a second walk finds the paths that were in them.
 */
export async function* visitTree<Result extends { readonly recoverable: boolean } | null>(
  waybill: Waybill,
  visit: (cap: string) => Promise<Result>,
  root: string,
  flags: LimitFlags,
  signal: AbortSignal,
): AsyncGenerator<VisitedFile<Result>, void> {
  const walk = (): AsyncIterable<WalkedEntry> =>
    walkTree(waybill, root, { ...limitsOf(flags), signal });
  const verifyCapOf = ({ type, cap }: WalkedEntry): string | null =>
    type === 'unknown' ? null : waybill.health.verifyCap(cap);

  async function* distinctFiles(): AsyncGenerator<Omit<VisitedFile<Result>, 'result'>> {
    const seen = new Set<string | null>();
    for await (const entry of walk()) {
      const { path, error } = entry;
      const verifyCap = verifyCapOf(entry);
      const isMember = /^URI:(?:DIR2-)?PACK:/.test(entry.cap.trim());
      const isSeen = verifyCap === null || seen.has(verifyCap);
      seen.add(verifyCap);
      if (isSeen && !error) continue;
      if (!isMember) yield { label: path, path, verifyCap, error };
      else if (isSeen) yield { label: path, path, verifyCap: null, error };
      else yield { label: `the pack with ${path}`, path, verifyCap, pack: true, error };
    }
  }

  const visits = pMapIterable(
    distinctFiles(),
    async (file): Promise<VisitedFile<Result>> => {
      try {
        return { ...file, result: file.verifyCap === null ? null : await visit(file.verifyCap) };
      } catch (error) {
        signal.throwIfAborted();
        return { ...file, result: null, error: asWaybillError(error) };
      }
    },
    { concurrency: FILE_CONCURRENCY },
  );

  const lostPacks = new Map<string | null, VisitedFile<Result> & { lostPaths: string[] }>();
  for await (const file of visits) {
    const isLost = file.result?.recoverable === false || file.error?.code === 'UNRECOVERABLE';
    if (file.pack && isLost) lostPacks.set(file.verifyCap, { ...file, lostPaths: [] });
    else yield file;
  }
  if (lostPacks.size === 0) return;
  for await (const entry of walk()) lostPacks.get(verifyCapOf(entry))?.lostPaths.push(entry.path);
  yield* lostPacks.values();
}
