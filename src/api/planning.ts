import { resolve } from 'node:path';
import { explainShortfall, serverLines } from '../machine/explain.js';
import type { ServerLine, UploadProblem } from '../machine/summary.js';
import { UploadJob } from '../orchestrator/jobs/upload-job.js';
import { dryRun } from '../orchestrator/loop/dry-run.js';
import type { Plan } from '../placement/layout.js';
import type { Runtime } from '../runtime/runtime.js';
import { openFileSource } from '../transfer/sources.js';

/** What an upload would do now. */
export interface PlanPreview extends Plan {
  /** Null for a file that fits in its cap, and needs no server. */
  readonly storageIndex: string | null;
  readonly shareBytes: number;
  /** The servers that were asked, in the file's order. */
  readonly servers: readonly ServerLine[];
  /** Why the upload would fail. */
  readonly error: UploadProblem | null;
}

export async function previewPlan(
  runtime: Runtime,
  path: string,
  signal: AbortSignal,
): Promise<PlanPreview> {
  const { services } = runtime;
  const { terms } = runtime.settings;
  services.grid.requireServers();
  const label = resolve(path);
  const job = new UploadJob(services, {
    terms,
    size: null,
    metadata: null,
    secrets: {},
    checkpoints: { load: () => Promise.resolve([]), save: () => undefined },
    open: () => openFileSource(label),
  });
  const requested = { type: 'requested', goal: 'upload', label, terms, corrupt: [] } as const;
  const hasBadCopies = async (storageIndex: string): Promise<boolean> => {
    const damage = await runtime.tryDamageRecords((records) => records.find(storageIndex));
    return damage !== undefined && damage.badCopies.length > 0;
  };
  const { planned, upload } = await dryRun(services, requested, job, { signal, hasBadCopies });
  const { context } = upload;
  return {
    uploads: planned?.decision.uploads ?? [],
    happiness: planned?.decision.happiness ?? 0,
    storageIndex: context.storageIndex,
    shareBytes: context.shareBytes,
    servers: serverLines(context),
    error: planned?.decision.shortfall
      ? explainShortfall(context, planned.input, planned.decision)
      : null,
  };
}
