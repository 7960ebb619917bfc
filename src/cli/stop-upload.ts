import { EXIT, type ExitCode } from './exit-codes.js';
import { unlessInterrupted } from './interruption.js';
import { toned } from './print/text.js';
import { cleanupWarnings, outcomeLines, stateOf, uploadRecord } from './print/upload.js';
import type { Session } from './session.js';

/**
 * Pauses or cancels an upload. One that has already finished is left alone, and the command
 * succeeds.
 */
export async function stopUpload(
  session: Session,
  how: 'pause' | 'cancel',
  id: string,
): Promise<ExitCode> {
  const { output, signal } = session;
  session.requireHome();
  const waybill = await session.open();
  const outcome = await unlessInterrupted(waybill[how](id), signal);
  const { state, label } = outcome;
  output.record(uploadRecord(outcome));
  if (state === 'pause') output.print(...outcomeLines(outcome, label));
  else if (state === how) output.print([toned('good', 'Cancelled '), `${label}.`]);
  else output.print([`Nothing to ${how}: ${label} has finished, as `, stateOf(outcome), '.']);
  for (const sentence of cleanupWarnings(outcome)) output.warn(sentence);
  return EXIT.done;
}
