import { resolve } from 'node:path';
import type { Waybill } from '../index.js';
import { TaskGroup } from '../base/task-group.js';
import type { GetTreeOptions } from './options.js';
import { Restorer } from './restorer.js';
import type { GetTreeResult } from './results.js';
import { StoredTree } from './stored-tree.js';
import { checkDirectory, completeTasks } from './tree-errors.js';

const FILE_CONCURRENCY = 12;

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
  const tasks = new TaskGroup(FILE_CONCURRENCY, options.signal);
  const tree = new StoredTree(waybill, cap, { ...options, signal: tasks.signal });
  try {
    const { result } = await completeTasks(tasks, options.signal, async () => {
      await tree.listRoot();
      const { bytes } = await tree.measure();
      const restorer = new Restorer(waybill, tasks, bytes, options);
      await restorer.restore(tree.walk(), Buffer.from(resolve(directory)));
      return restorer;
    });
    return result;
  } finally {
    tree.close();
  }
}
