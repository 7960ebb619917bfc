import { onAbort } from '../../base/cancel-scope.js';
import { WaybillError } from '../../errors.js';
import type { Planned, Requested } from '../../machine/events.js';
import { INITIAL_SNAPSHOT, step, type MachineSnapshot } from '../../machine/fold.js';
import type { Job } from '../jobs/job.js';
import type { Services } from '../services.js';
import { UploadLoop, type LoopHost } from './upload-loop.js';

/** Where an upload would stand with its first plan. A file that fits in its cap has none. */
export interface DryRunResult {
  readonly planned: Planned | undefined;
  readonly upload: MachineSnapshot;
}

/**
 * Runs the real state machine with no journal, as far as its first plan. Nothing is done before it is
 * committed, so refusing the commit of that plan leaves the servers as they were.
 */
export async function dryRun(
  services: Services,
  requested: Requested,
  job: Job,
  { signal, hasBadCopies }: { readonly signal: AbortSignal } & Pick<LoopHost, 'hasBadCopies'>,
): Promise<DryRunResult> {
  let upload = step(INITIAL_SNAPSHOT, { ...requested, time: services.clock.now() });
  let planned: Planned | undefined;
  const host: LoopHost = {
    commit({ events }) {
      for (const { event, state } of events) {
        upload = step(upload, event);
        if (event.type !== 'planned' || state === 'query') continue;
        planned = event;
        return Promise.reject(new WaybillError('ABORTED', 'The dry run has its plan.'));
      }
      return Promise.resolve();
    },
    admit: () => Promise.resolve(undefined),
    lock: () => Promise.resolve(),
    hasBadCopies,
    batchState: () => undefined,
    committed: () => undefined,
    onRead: () => undefined,
  };
  const run = new UploadLoop(services, host, job, { upload, seq: 1 });
  const stop = (): void => run.stop('pause');
  const unsubscribe = onAbort(signal, stop);
  try {
    await run.run();
  } catch (error) {
    if (!planned) throw error;
  } finally {
    unsubscribe();
  }
  if (planned || upload.state === 'succeed') return { planned, upload };
  const { code, message } = upload.context.problem ?? STOPPED;
  throw new WaybillError(code, message);
}

const STOPPED = { code: 'ABORTED', message: 'Planning was stopped.' } as const;
