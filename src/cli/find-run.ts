import { hasCode } from '../errors.js';
import type { Waybill } from '../index.js';
import { findTreeRun } from '../tree/runs/explain-run.js';
import type { TreeRun } from '../tree/runs/run-records.js';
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
