import { resolve } from 'node:path';
import type { Waybill } from '../index.js';
import { TaskGroup } from '../base/task-group.js';
import { checkDirectory } from './check-options.js';
import { BatchedFileSystem } from './file-system.js';
import type { GetTreeOptions } from './options.js';
import { Restorer } from './restorer.js';
import type { GetTreeResult } from './results.js';
import { StoredTree } from './stored-tree.js';
import { completeTasks } from './tree-errors.js';

/** The most entries that are being written at once. It is high so that small files form batches. */
const TASK_CONCURRENCY = 384;

/**
 * Restores a tree into a directory, which is made if need be, and writes nothing outside it. Files
 * and links there that have the tree's names are replaced. An entry that cannot be restored is
 * listed in `skipped`. No journal is needed.
 *
 * @example
 * ```ts
 * const { skipped } = await getTree(waybill, cap, 'restored');
 * ```
 */
export async function getTree(
  waybill: Waybill,
  cap: string,
  directory: string,
  options: GetTreeOptions = {},
): Promise<GetTreeResult> {
  checkDirectory(directory);
  const tasks = new TaskGroup(TASK_CONCURRENCY, options.signal);
  const tree = new StoredTree(waybill, cap, { ...options, signal: tasks.signal });
  const files = new BatchedFileSystem(waybill);
  try {
    return await completeTasks(tasks, options.signal, async () => {
      await tree.listRoot();
      const extent = await tree.measure();
      const restorer = new Restorer({ waybill, tasks, files, extent, options });
      return restorer.restore(tree.walk(), resolve(directory));
    });
  } finally {
    tree.close();
    await files.close();
  }
}
