import { realpath } from 'node:fs/promises';
import { invariant, WaybillError } from '../errors.js';
import type { Waybill } from '../index.js';
import { Archiver } from './archiver.js';
import { Confirmer } from './confirmer.js';
import { MountPoints } from './mount-points.js';
import { ContentStore } from './content-store.js';
import { TaskGroup } from '../base/task-group.js';
import { openExclusions } from './exclusions.js';
import type { PutTreeOptions } from './options.js';
import { PutReport } from './put-report.js';
import type { PutTreeResult } from './results.js';
import { lstatSource, reading } from './source-files.js';
import { checkAmount, checkDirectory, completeTasks, quote } from './tree-errors.js';

/** Enough to keep Waybill's queue fed. It decides how many of them run. */
const ENTRY_CONCURRENCY = 96;
/** Confirming renews leases, which last 31 days on Tahoe-LAFS. */
const CONFIRM_AFTER_MS = 7 * 24 * 60 * 60_000;

/**
 * Stores a directory and all that is in it, and gives one cap. The same call again reads only
 * what changed, and goes on with what was interrupted.
 *
 * An entry that cannot be read is listed in `skipped`, and the rest is stored. If the servers are
 * at fault there is no cap: it rejects with an `UploadError` (`UNHAPPY` or `PAUSED`).
 *
 * @example
 * ```ts
 * const { cap, skipped } = await putTree(waybill, 'photos', { exclude: ['*.tmp'] });
 * ```
 */
export async function putTree(
  waybill: Waybill,
  directory: string,
  options: PutTreeOptions = {},
): Promise<PutTreeResult> {
  const { confirmAfterMs = CONFIRM_AFTER_MS, verify = false, allowEmpty = false } = options;
  checkDirectory(directory);
  checkAmount('confirmAfterMs', confirmAfterMs);
  const exclusions = await openExclusions(waybill.ownPaths, options.exclude);
  const root = await reading(Buffer.from(directory), realpath(directory, 'buffer'));
  const stats = await lstatSource(root);
  if (!stats.isDirectory()) {
    const problem = `${quote(root)} is not a directory. Store a file with put.`;
    throw new WaybillError('INVALID_ARGUMENT', problem);
  }

  const tasks = new TaskGroup(ENTRY_CONCURRENCY, options.signal);
  const { signal } = tasks;
  const report = new PutReport(options);
  const mounts = new MountPoints(waybill, root);
  const confirmer = new Confirmer(waybill, report, { confirmAfterMs, verify, signal });
  const store = new ContentStore(waybill, { root, confirmer, report, verify, signal });
  const archiver = new Archiver({ tasks, store, exclusions, report, mounts, clock: waybill.clock });
  const receipt = await completeTasks(tasks, options.signal, async () => {
    let isCached = false;
    for await (const page of store.catalogue.pagesBelow(root)) {
      isCached = true;
      await confirmer.consider(
        page.flatMap(({ happiness, ...file }) =>
          happiness === null ? [] : { ...file, happiness },
        ),
      );
    }
    await mounts.check({ allowEmpty, isCached });
    await confirmer.checkSample();
    return archiver.archive(root, stats);
  }).finally(() => confirmer.close());
  if (report.refusal) throw report.refusal;
  invariant(receipt, 'a tree that no server refused to have a cap');
  await Promise.all([store.cancelLeftovers(), mounts.save()]);
  return report.result(receipt, mounts.goneEmpty);
}
