import type { Waybill } from '../api/waybill.js';
import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import { CancelScope } from '../base/cancel-scope.js';
import { sleep } from '../base/clock.js';
import { runtimeOf } from '../runtime/runtime.js';
import { maintainOnSchedule } from './maintain.js';
import { checkScheduleOptions, type ScheduleOptions } from './options.js';
import { loadState } from './state.js';

/** Timers stand still while a machine sleeps, so the time is looked at this often. */
const MAX_SLEEP_MS = 10 * 60_000;
const RETRY_MS = 60 * 60_000;

/**
 * Maintains whenever the last maintenance is `everyMs` old, and at once if there has been none. It
 * resolves when the signal aborts or the Waybill closes, and keeps the process alive until then.
 */
export async function maintainEvery(waybill: Waybill, options: ScheduleOptions): Promise<void> {
  checkScheduleOptions(options);
  const { everyMs, onResult, onError, ...given } = options;
  const { clock } = waybill;
  const runtime = runtimeOf(waybill);
  const { signal } = new CancelScope(runtime.scope.signal, options.signal);
  const isStopped = (): boolean => signal.aborted;

  /** Resolves to how long to wait. */
  const maintainIfDue = async (): Promise<number> => {
    const { ranAt } = await loadState(await runtime.journal());
    const leftMs = ranAt === null ? 0 : everyMs - Math.abs(clock.now() - ranAt);
    if (leftMs > 0) return Math.min(leftMs, MAX_SLEEP_MS);
    const result = await maintainOnSchedule(waybill, { ...given, signal }, everyMs);
    if (result.outcome !== 'busy') callIgnoringErrors(() => onResult?.(result));
    return Math.min(everyMs, MAX_SLEEP_MS);
  };
  while (!isStopped()) {
    const waitMs = await maintainIfDue().catch((error: unknown) => {
      if (!isStopped()) callIgnoringErrors(() => onError?.(error));
      return Math.min(everyMs, RETRY_MS);
    });
    await sleep(clock, waitMs, signal);
  }
}
