import { stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import type { Waybill } from '../../api/waybill.js';
import { syncDirectory } from '../../base/fs.js';
import { ignoreError } from '../../base/ignore-error.js';
import { TaskGroup } from '../../base/task-group.js';
import { WaybillError } from '../../errors.js';
import { parseCap } from '../../format/cap.js';
import { getWithAttributes } from '../../runtime/get.js';
import { runtimeOf } from '../../runtime/runtime.js';
import { checkDirectory, checkGetArguments } from '../check-options.js';
import { BatchedFileSystem } from '../disk/file-system.js';
import type { GetTreeOptions } from '../options.js';
import { diskPathOf, ROOT_PATH } from '../paths.js';
import { StoredTree } from '../read/stored-tree.js';
import type { GetTreeResult, TreeEntry } from '../results.js';
import { completeTasks, writeError } from '../tree-errors.js';
import { GetReport, type Restored } from './get-report.js';
import { Restorer } from './restorer.js';
import { attributeRule } from './target-attributes.js';
import { writeLink } from './target.js';

/** The most entries that are being written at once. It is high so that small files form batches. */
const TASK_CONCURRENCY = 384;

/**
 * Restores a tree into a directory, which is made if need be, and writes nothing outside it. Files
 * there that have the tree's names are kept if their content can be verified, and are otherwise
 * replaced. So the same call again goes on with a restore that was stopped. An entry that cannot be
 * restored is listed in `skipped`. No journal is needed.
 *
 * To restore a part with its own mode, time and owner, pass what `findEntry` gives in place of the
 * cap. If that is a file or a link, `target` is the file or link to make.
 *
 * @example
 * ```ts
 * const { skipped } = await getTree(waybill, cap, 'restored');
 * await getTree(waybill, await findEntry(waybill, cap, 'keys/id'), 'id');
 * ```
 */
export async function getTree(
  waybill: Waybill,
  tree: string | TreeEntry,
  target: string,
  options: GetTreeOptions = {},
): Promise<GetTreeResult> {
  checkDirectory(target);
  checkGetArguments(tree, options);
  if (typeof tree === 'string' || tree.type === 'directory') {
    return restoreDirectory(waybill, tree, resolve(target), options);
  }
  const report = new GetReport(options, tree.size ?? 0);
  const restored = await (tree.type === 'symlink'
    ? restoreLink(tree, resolve(target), options)
    : restoreFile(waybill, tree, target, options, report));
  report.restored(ROOT_PATH, tree, restored);
  return report.result();
}

async function restoreDirectory(
  waybill: Waybill,
  root: string | TreeEntry,
  directory: string,
  options: GetTreeOptions,
): Promise<GetTreeResult> {
  const tasks = new TaskGroup(TASK_CONCURRENCY, options.signal);
  const tree = new StoredTree(waybill, root, { ...options, signal: tasks.signal });
  const files = new BatchedFileSystem(waybill);
  try {
    return await completeTasks(tasks, options.signal, async () => {
      await tree.listRoot();
      const extent = await tree.measure();
      return new Restorer({ waybill, tasks, files, tree, extent, options }).restore(directory);
    });
  } finally {
    tree.close();
    await files.close();
  }
}

async function restoreFile(
  waybill: Waybill,
  entry: TreeEntry,
  path: string,
  options: GetTreeOptions,
  report: GetReport,
): Promise<Restored> {
  const runtime = runtimeOf(waybill);
  const attributes = attributeRule(options)(entry);
  const { bytes, keptBytes, refused } = await report.counting((onProgress) =>
    getWithAttributes(runtime, entry.cap, path, { signal: options.signal, onProgress }, attributes),
  );
  return { isKept: keptBytes > 0 && keptBytes === bytes, keptBytes, refused };
}

async function restoreLink(
  entry: TreeEntry,
  path: string,
  options: GetTreeOptions,
): Promise<Restored> {
  const cap = parseCap(entry.cap);
  const location = diskPathOf(path);
  if (!('data' in cap)) throw new WaybillError('INVALID_CAP', 'This is not the cap of a link.');
  const existing = await stat(path).catch(ignoreError);
  if (existing && !existing.isFile() && !existing.isDirectory()) {
    const problem = `This entry is a link, which would replace the device or pipe ${JSON.stringify(path)}.`;
    throw new WaybillError('OUTPUT_FAILED', problem);
  }
  try {
    const refused = await writeLink(location, Buffer.from(cap.data), attributeRule(options)(entry));
    await syncDirectory(dirname(path));
    return { isKept: false, keptBytes: 0, refused };
  } catch (error) {
    throw writeError(location, error);
  }
}
