import { hasCode } from '../errors.js';
import type { Run, Waybill } from '../index.js';
import { badUsage } from './arguments.js';

/** The run that an id stands for, if it does not stand for an upload. */
export async function findRun(waybill: Waybill, id: string): Promise<Run | undefined> {
  const run = id === '' ? undefined : await waybill.runs.find(id);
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
