/* What a listening server does besides answering its clients. Its code is loaded only if it is asked for. */
import { asWaybillError } from '../errors.js';
import type { Waybill } from '../index.js';
import { verdictLines, workLine } from './print/health-report.js';
import { problemLines } from './print/problem.js';
import type { Session } from './session.js';

/** Resolves once the command is told to stop. */
export async function maintainInBackground(
  { output, signal }: Session,
  waybill: Waybill,
  everyMs: number,
): Promise<void> {
  const { maintainEvery } = await import('../maintenance/index.js');
  await maintainEvery(waybill, {
    everyMs,
    signal,
    onResult(result) {
      const verdict = verdictLines(result, { problems: 5, names: 5 });
      output.result(result, `Maintenance: ${workLine(result)}`, ...verdict);
    },
    onError: (error) => output.printToStderr(...problemLines(asWaybillError(error), 'maintenance')),
  });
}

export async function metricsOf(waybill: Waybill): Promise<() => Promise<string>> {
  const { formatMetrics, readHealth } = await import('../maintenance/index.js');
  return async () => formatMetrics(await readHealth(waybill));
}
