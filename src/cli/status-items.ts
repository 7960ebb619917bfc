/*
 * What `status` lists below the runs: uploads, and runs of `put -r`, each of which stands for its own
 * uploads. A vault's uploads say little without their run.
 */
import type { UploadState, UploadStatus, Waybill } from '../index.js';
import { listTreeRuns, treeIdOf, type TreeRun } from '../tree/runs/run-records.js';
import { isOfVault } from '../vault/is-of-vault.js';

/** Once this many uploads of trees have been passed over, the rest of each run's are not looked at. */
const MAX_HIDDEN_UPLOADS = 2000;

/** By tree id, newest first. */
type RunsByTree = Map<string | null, TreeRun[]>;

export type StatusItem = UploadStatus | TreeRun;

export interface Selection {
  readonly states: readonly UploadState[] | undefined;
  /** Whether to list the uploads of trees and vaults too. */
  readonly withParts: boolean;
}

/** Oldest first, so that the newest is nearest to the prompt. */
export async function latestItems(
  waybill: Waybill,
  { states, withParts }: Selection,
  count: number,
): Promise<StatusItem[]> {
  const { runs, selected } = await latestRuns(waybill, states, count);
  const oldest = selected[count - 1]?.createdAt ?? -Infinity;
  const uploads: UploadStatus[] = [];
  let hidden = 0;
  const listFrom = async (after?: number): Promise<void> => {
    for await (const upload of waybill.uploads({ states, order: 'newest', after })) {
      const ofTree = withParts ? [] : runsOf(upload, runs);
      const run = ofTree.find(({ afterUpload }) => afterUpload < upload.number);
      if (!withParts && upload.createdAt < oldest) return;
      if (run && ++hidden > MAX_HIDDEN_UPLOADS) return listFrom(run.afterUpload + 1);
      if (!run && !withParts && isOfVault(upload)) {
        if (++hidden > MAX_HIDDEN_UPLOADS) return;
      } else if (!run && uploads.push(upload) === count) return;
    }
  };
  await listFrom();
  const items = [];
  for await (const item of merge(uploads.reverse(), selected)) items.push(item);
  return items.slice(-count);
}

export async function* allItems(
  waybill: Waybill,
  { states, withParts }: Selection,
): AsyncGenerator<StatusItem> {
  const { runs, selected } = await latestRuns(waybill, states, Infinity);
  for await (const item of merge(waybill.uploads({ states }), selected)) {
    if (withParts || 'directory' in item) yield item;
    else if (runsOf(item, runs).length === 0 && !isOfVault(item)) yield item;
  }
}

/** Newest first, and as far back as it takes to find `count` in these states. */
async function latestRuns(
  waybill: Waybill,
  states: Selection['states'],
  count: number,
): Promise<{ runs: RunsByTree; selected: TreeRun[] }> {
  const runs: RunsByTree = new Map();
  const selected: TreeRun[] = [];
  for await (const run of listTreeRuns(waybill)) {
    const ofTree = runs.get(run.treeId) ?? [];
    ofTree.push(run);
    runs.set(run.treeId, ofTree);
    if ((states?.includes(run.state) ?? true) && selected.push(run) === count) break;
  }
  return { runs, selected };
}

/** The runs of the tree that an upload is a part of. One that an older release made has none. */
function runsOf(upload: UploadStatus, runs: RunsByTree): readonly TreeRun[] {
  const ofTree = runs.get(treeIdOf(upload) ?? '') ?? [];
  return (ofTree.at(-1)?.afterUpload ?? Infinity) < upload.number ? ofTree : [];
}

/** Puts each run before the uploads that were created after it began. */
async function* merge(
  uploads: AsyncIterable<UploadStatus> | Iterable<UploadStatus>,
  newestFirst: readonly TreeRun[],
): AsyncGenerator<StatusItem> {
  const runs = [...newestFirst];
  for await (const upload of uploads) {
    for (let run = runs.at(-1); run && run.afterUpload < upload.number; run = runs.at(-1)) {
      yield run;
      runs.pop();
    }
    yield upload;
  }
  yield* runs.reverse();
}
