import { asWaybillError } from '../errors.js';
import type { FileOutcome, Waybill } from '../index.js';
import { walkTree } from '../tree/index.js';
import { limitsOf, type LimitFlags } from './shared-options.js';

const FILE_CONCURRENCY = 8;

/** One file of many. A directory that cannot be listed has an error, and may have a result too. */
export interface Visit<Result> {
  readonly label: string;
  readonly path?: string;
  readonly verifyCap: string | null;
  readonly result: Result | null;
  readonly error: FileOutcome<Result>['error'];
}

/** In the tree's order, a few at a time. Content that appears twice is visited once. */
export async function* visitTree<Result>(
  waybill: Waybill,
  visit: (cap: string) => Promise<Result>,
  root: string,
  flags: LimitFlags,
  signal: AbortSignal,
): AsyncGenerator<Visit<Result>> {
  const seen = new Set<string | null>();
  const underWay: Promise<Visit<Result>>[] = [];
  for await (const entry of walkTree(waybill, root, { ...limitsOf(flags), signal })) {
    const { path, cap, error } = entry;
    const verifyCap = entry.type === 'unknown' ? null : waybill.health.verifyCap(cap);
    if (!error && (verifyCap === null || seen.has(verifyCap))) continue;
    const file = { label: path, path, verifyCap };
    seen.add(verifyCap);
    underWay.push(
      verifyCap === null
        ? Promise.resolve({ ...file, result: null, error })
        : visit(cap).then(
            (result) => ({ ...file, result, error }),
            (thrown: unknown) => ({ ...file, result: null, error: asWaybillError(thrown) }),
          ),
    );
    for (const due of underWay.splice(0, underWay.length - FILE_CONCURRENCY)) yield await next(due);
  }
  for (const due of underWay) yield await next(due);

  async function next(due: Promise<Visit<Result>>): Promise<Visit<Result>> {
    await due;
    signal.throwIfAborted();
    return due;
  }
}
