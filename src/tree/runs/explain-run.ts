import type { Waybill } from '../../api/waybill.js';
import { forAudience } from '../../base/audience.js';
import { formatList, pluralize } from '../../base/format-text.js';
import { TEXT, validate } from '../../base/validate.js';
import { hasCode, WaybillError } from '../../errors.js';
import { UNFINISHED_STATES } from '../../machine/events.js';
import type { Explanation } from '../../postmortem/explain/explanation.js';
import { listTreeRuns, treeIdOf, type TreeRun } from './run-records.js';

const MAX_EXPLAINED_UPLOADS = 20;
const RUN_AGAIN = 'Run the same command again. It goes on from what is stored.';

/** An upload of a run that did not simply succeed. */
export interface TroubledUpload extends Omit<Explanation, 'servers'> {
  readonly id: string;
  readonly label: string;
}

/** How a run of `putTree` went, and what to do about it. */
export interface TreeRunExplanation {
  readonly run: TreeRun;
  /** `incomplete` has a cap, which lacks entries. The others are as for an upload. */
  readonly verdict: Explanation['verdict'] | 'incomplete';
  readonly cause: string | null;
  readonly remedy: string | null;
  /** At most 20, as they are now. A later run may have finished some. */
  readonly uploads: readonly TroubledUpload[];
}

/** The run whose id starts with this, if there is one. */
export async function findTreeRun(waybill: Waybill, id: string): Promise<TreeRun | undefined> {
  validate('The id of a run', id, TEXT);
  let found: TreeRun | undefined;
  for await (const run of listTreeRuns(waybill)) {
    if (run.id === id) return run;
    if (!run.id.startsWith(id)) continue;
    if (found) {
      const problem = `${JSON.stringify(id)} starts the ids of several trees, among them ${found.id} and ${run.id}.`;
      throw new WaybillError('INVALID_ARGUMENT', `${problem} Give more of the id.`);
    }
    found = run;
  }
  return found;
}

/** Gives a run's verdict, its cause and a remedy. It reads the journal, and asks no server. */
export async function explainTreeRun(waybill: Waybill, id: string): Promise<TreeRunExplanation> {
  const run = await findTreeRun(waybill, id);
  if (!run) {
    throw new WaybillError('NOT_FOUND', `No run of a tree has the id ${JSON.stringify(id)}.`);
  }
  const uploads: TroubledUpload[] = [];
  for (const upload of await troubledIds(waybill, run)) {
    try {
      const { label } = await waybill.status(upload);
      const { verdict, cause, remedy } = await waybill.history.explain(upload);
      uploads.push({ id: upload, label, verdict, cause, remedy });
    } catch (error) {
      // Maintenance drops the records of a vault's old uploads.
      if (!hasCode(error, 'UPLOAD_NOT_FOUND')) throw error;
    }
  }
  const verdict = verdictOfRun(run);
  const { cause, remedy } = reasonsOf(run, verdict, uploads);
  const later = run.cap === null && remedy !== null && (await laterSuccessOf(waybill, run));
  const advice = later ? `None. The run ${later.id} has stored this directory since.` : remedy;
  return { run, verdict, cause, remedy: advice, uploads };
}

async function laterSuccessOf(waybill: Waybill, run: TreeRun): Promise<TreeRun | undefined> {
  for await (const other of listTreeRuns(waybill)) {
    if (other.id === run.id) break;
    const isSameWork = other.directory === run.directory && other.storedAs === run.storedAs;
    if (isSameWork && other.cap !== null) return other;
  }
  return undefined;
}

export function verdictOfRun(run: TreeRun): TreeRunExplanation['verdict'] {
  switch (run.state) {
    case 'succeed':
      if (run.skippedCount > 0) return 'incomplete';
      return (run.happiness ?? Infinity) < run.fullHappiness ? 'degraded' : 'succeeded';
    case 'fail':
      return 'failed';
    case 'pause':
      return 'paused';
    case 'cancel':
      return 'cancelled';
    case 'transfer':
      return run.running ? 'running' : 'interrupted';
  }
}

/** A run that was killed could not record the uploads that it left. */
async function troubledIds(waybill: Waybill, run: TreeRun): Promise<string[]> {
  const ids = new Set(run.troubledUploads);
  if (verdictOfRun(run) === 'interrupted') {
    for await (const upload of waybill.uploads({ states: UNFINISHED_STATES })) {
      if (ids.size >= MAX_EXPLAINED_UPLOADS) break;
      if (!upload.running && treeIdOf(upload) === run.treeId) ids.add(upload.id);
    }
  }
  return [...ids].slice(0, MAX_EXPLAINED_UPLOADS);
}

function causeOfIncomplete({ skippedCount, carriedCount }: TreeRun): string {
  const lacking = skippedCount - carriedCount;
  const sentences = [];
  if (lacking > 0) {
    sentences.push(`The tree lacks what could not be stored: ${pluralize(lacking, 'path')}.`);
  }
  if (carriedCount > 0) {
    const paths = pluralize(carriedCount, 'path');
    sentences.push(`The tree keeps the earlier copy of ${paths} that could not be stored.`);
  }
  return sentences.join(' ');
}

function reasonsOf(
  run: TreeRun,
  verdict: TreeRunExplanation['verdict'],
  uploads: readonly TroubledUpload[],
): Pick<TreeRunExplanation, 'cause' | 'remedy'> {
  const { error, missedServers, happiness, fullHappiness } = run;
  switch (verdict) {
    case 'succeeded':
    case 'running':
      return { cause: null, remedy: null };
    case 'incomplete':
      return {
        cause: causeOfIncomplete(run),
        remedy: 'Make them readable, or exclude them. Then run the same command again.',
      };
    case 'degraded': {
      const missed =
        missedServers.length > 0 ? `${formatList(missedServers)} could not be used. ` : '';
      const repair = `repair the tree (${forAudience({ command: 'repair -r', program: 'health.repairFiles()' })})`;
      const { remedy } = uploads.find((upload) => upload.verdict === 'degraded') ?? {};
      return {
        cause: `${missed}The least happiness in the tree is ${happiness ?? 0} of ${fullHappiness}.`,
        remedy:
          remedy?.replace('repair the file', repair) ??
          `Bring back or add servers. Then ${repair}.`,
      };
    }
    case 'interrupted':
      return { cause: 'Its process ended before the tree had a cap.', remedy: RUN_AGAIN };
    case 'failed':
    case 'paused':
    case 'cancelled': {
      const [first] = uploads;
      const isCause = error !== null && ['UNHAPPY', 'PAUSED'].includes(error.code);
      if (!isCause || first?.verdict !== verdict || first.cause === null) {
        return { cause: error?.message.replace(/\n\s*/g, ' ') ?? null, remedy: RUN_AGAIN };
      }
      const remedy = verdict === 'failed' && first.remedy !== null ? `${first.remedy} ` : '';
      return { cause: `${first.label}: ${first.cause}`, remedy: remedy + RUN_AGAIN };
    }
  }
}
