import { hasCode } from '../errors.js';
import type { UploadStatus, Waybill } from '../index.js';
import { findTreeRun } from '../tree/runs/explain-run.js';
import { listTreeRuns, treeIdOf, type TreeRun } from '../tree/runs/run-records.js';
import { badUsage } from './arguments.js';

/** The run of `put -r` that an id stands for, if it does not stand for an upload. */
export async function findRun(waybill: Waybill, id: string): Promise<TreeRun | undefined> {
  const run = id === '' ? undefined : await findTreeRun(waybill, id);
  if (!run) return undefined;
  try {
    const upload = await waybill.status(id);
    throw badUsage(
      `${JSON.stringify(id)} starts the ids of both ${run.id} and ${upload.id}. Give more of the id.`,
    );
  } catch (error) {
    if (hasCode(error, 'UPLOAD_NOT_FOUND')) return run;
    throw error;
  }
}

/** The latest run that an upload was the root of, or else the one that created it. */
export async function runOfUpload(
  waybill: Waybill,
  upload: UploadStatus,
): Promise<TreeRun | undefined> {
  const treeId = treeIdOf(upload);
  if (treeId === undefined) return undefined;
  for await (const run of listTreeRuns(waybill)) {
    const isCreator = run.treeId === treeId && run.afterUpload < upload.number;
    if (isCreator || run.rootUpload === upload.id) return run;
  }
  return undefined;
}

/** The journal has a directory's cap as that of a file, which `get -r` would refuse. */
export function withUsableCap(upload: UploadStatus, run?: TreeRun): UploadStatus {
  if (run?.rootUpload === upload.id) return { ...upload, cap: run.cap };
  const isDirectory = upload.label.endsWith('/') && treeIdOf(upload) !== undefined;
  if (!isDirectory || upload.cap === null) return upload;
  return { ...upload, cap: upload.cap.replace(/^URI:CHK:/, 'URI:DIR2-CHK:') };
}
