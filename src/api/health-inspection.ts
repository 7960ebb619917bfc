import { setMaxListeners } from 'node:events';
import { WaybillError } from '../errors.js';
import { parseCap, verifyCapOf, type VerifyCap } from '../format/cap.js';
import { GridClient } from '../health/grid-client.js';
import { Sweep } from '../health/sweep.js';
import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import { closedError } from '../orchestrator/upload-queue.js';
import { checkFields, fields, invalid, rule } from './field-rules.js';
import type { Runtime } from './runtime.js';

/** How closely to look at a file. */
export interface HealthOptions {
  /** Read and check every byte of every share, and count a corrupt share as absent. */
  readonly verify?: boolean;
  /** Rejects the call with `ABORTED`. A repair that is under way pauses. */
  readonly signal?: AbortSignal;
}

/** The same, for every file that the journal knows. */
export interface SweepOptions extends HealthOptions {
  /** Counts the files that were looked at before the first result can be given. */
  readonly onProgress?: (progress: { readonly files: number; readonly totalFiles: number }) => void;
}

const OPTIONS = fields({
  verify: rule('true or false', (value) => typeof value === 'boolean'),
  signal: rule('an AbortSignal', (value) => value instanceof AbortSignal),
  onProgress: rule('a function', (value) => typeof value === 'function'),
});

export function storedFileOf(text: unknown): VerifyCap | undefined {
  if (typeof text !== 'string') throw invalid('A cap must be a string.');
  return verifyCapOf(parseCap(text));
}

export async function onFile<Result>(
  workings: Runtime,
  text: string,
  options: HealthOptions,
  literal: () => Result,
  work: (inspector: GridClient, cap: VerifyCap) => Promise<Result>,
): Promise<Result> {
  const cap = storedFileOf(text);
  return inspecting(workings, options, async (inspector) => {
    if (!cap) return literal();
    workings.services.grid.requireServers();
    return work(inspector, cap);
  });
}

export async function inspecting<Result>(
  workings: Runtime,
  options: HealthOptions,
  work: (inspector: GridClient) => Promise<Result>,
): Promise<Result> {
  const { inspector, stop } = openInspector(workings, options);
  try {
    inspector.signal.throwIfAborted();
    return await work(inspector);
  } finally {
    stop();
  }
}

/** A caller that stops reading stops the work, and the repairs under way pause. */
export async function* sweeping<Outcome>(
  workings: Runtime,
  options: SweepOptions,
  work: (sweep: Sweep) => AsyncIterable<Outcome>,
): AsyncGenerator<Outcome, void> {
  const { inspector, stop } = openInspector(workings, options);
  let sweep: Sweep | undefined;
  try {
    sweep = await openSweep(workings, inspector, options);
    yield* work(sweep);
  } finally {
    stop();
    await sweep?.settle();
  }
}

export async function openSweep(
  workings: Runtime,
  inspector: GridClient,
  { onProgress }: SweepOptions,
): Promise<Sweep> {
  workings.services.grid.requireServers();
  return new Sweep({
    inspector,
    journal: await workings.journal(),
    concurrency: workings.blueprint.concurrency,
    onProgress: (progress) => callIgnoringErrors(() => onProgress?.(progress)),
  });
}

function openInspector(
  workings: Runtime,
  options: HealthOptions,
): { inspector: GridClient; stop: () => void } {
  checkFields('the options', options, OPTIONS);
  workings.requireOpen();
  const { clock, grid } = workings.services;
  const { timeoutMs, happy, rules } = workings.blueprint.terms;
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  // Node warns of a leak when many listen to one signal, but not when each derives its own.
  const signals = [
    workings.closing,
    ...(options.signal ? [AbortSignal.any([options.signal])] : []),
  ];
  const stop = (): void => {
    for (const signal of signals) signal.removeEventListener('abort', stop);
    const stopped = new WaybillError('ABORTED', 'The work was stopped. Run it again to go on.');
    controller.abort(workings.closing.aborted ? closedError() : stopped);
  };
  for (const signal of signals) signal.addEventListener('abort', stop);
  if (options.signal?.aborted) stop();
  const order = grid.order.bind(grid);
  const inspected = { clock, timeoutMs, happy, rules, servers: grid.servers, order };
  return { inspector: new GridClient(inspected, controller.signal), stop };
}
