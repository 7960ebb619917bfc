import { pMapIterable } from 'p-map';
import { asWaybillError } from '../errors.js';
import type { FileOutcome, Waybill } from '../index.js';
import { walkTree } from '../tree/index.js';
import { limitsOf, type LimitFlags } from './shared-options.js';

const FILE_CONCURRENCY = 8;

/**
 * The outcome for one file of many. A directory that cannot be listed has an error, and may also
 * have a result.
 */
export interface VisitedFile<Result> {
  readonly label: string;
  readonly path?: string;
  readonly verifyCap: string | null;
  readonly result: Result | null;
  readonly error: FileOutcome<Result>['error'];
}

/** Visits the stored files of a tree, in its order. Content that appears twice is visited once. */
export function visitTree<Result>(
  waybill: Waybill,
  visit: (cap: string) => Promise<Result>,
  root: string,
  flags: LimitFlags,
  signal: AbortSignal,
): AsyncIterable<VisitedFile<Result>> {
  async function* distinctFiles(): AsyncGenerator<Omit<VisitedFile<Result>, 'result'>> {
    const seen = new Set<string | null>();
    for await (const entry of walkTree(waybill, root, { ...limitsOf(flags), signal })) {
      const { path, cap, error } = entry;
      const verifyCap = entry.type === 'unknown' ? null : waybill.health.verifyCap(cap);
      if (!error && (verifyCap === null || seen.has(verifyCap))) continue;
      seen.add(verifyCap);
      yield { label: path, path, verifyCap, error };
    }
  }
  return pMapIterable(
    distinctFiles(),
    async (file) => {
      try {
        return { ...file, result: file.verifyCap === null ? null : await visit(file.verifyCap) };
      } catch (error) {
        signal.throwIfAborted();
        return { ...file, result: null, error: asWaybillError(error) };
      }
    },
    { concurrency: FILE_CONCURRENCY },
  );
}
