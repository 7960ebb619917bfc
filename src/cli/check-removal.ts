import type { RemovalVerdict, Waybill } from '../index.js';
import { removalLine } from './print/health.js';
import { progressOfMany, type FilesSurveyed } from './print/sweep-progress.js';
import type { Session } from './session.js';

/** Prints whether each draining server can be removed now. */
export async function reportDraining(
  session: Session,
  waybill: Waybill,
  verify?: boolean,
): Promise<void> {
  const { output } = session;
  for (const { id } of waybill.servers.filter(({ draining }) => draining)) {
    const line = removalLine(await checkRemoval(session, waybill, id, verify));
    if (output.isJson) output.printToStderr(line);
    else output.print(line);
  }
}

export function checkRemoval(
  session: Session,
  waybill: Waybill,
  server: string,
  verify?: boolean,
): Promise<RemovalVerdict> {
  const { output, signal } = session;
  let surveyed: FilesSurveyed | undefined;
  const asking = waybill.health.checkRemoval(server, {
    verify,
    signal,
    onProgress: (progress) => (surveyed = progress),
  });
  return output.progress.during(asking, () => progressOfMany('Checking', 0, surveyed));
}
