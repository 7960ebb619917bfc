import { recoverVault, type RecoveredServer } from '../../index.js';
import { readCap } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { toned, type Line } from '../print/text.js';
import type { Session } from '../session.js';
import type { PacingFlags } from '../shared-options.js';
import { warnOnce } from '../vault-address.js';

export async function recover(
  session: Session,
  name: string,
  places: string[],
  flags: PacingFlags & { readonly key: string },
): Promise<ExitCode> {
  const { output, home } = session;
  const key = await readCap(flags.key, session.io);
  const result = await recoverVault({ home, name, key, places, timeoutMs: flags.timeout });
  output.result(
    result,
    [toned('good', 'Recovered '), `the vault "${name}" into ${result.home}.`],
    ...result.servers.flatMap(serverLines),
  );
  for (const warning of result.warnings) warnOnce(session)(warning);
  output.note(
    `To list it: waybill ls ${name}:`,
    `It is read-only here. To write from this home: waybill vault open ${name} --take-over`,
  );
  return EXIT.done;
}

function serverLines({ id, location, needs }: RecoveredServer): Line[] {
  const state = needs === null ? toned('good', 'ready') : toned('warn', 'not ready');
  return [
    [`  ${id}: `, state, location === null ? '' : `, at ${location}`],
    ...(needs === null ? [] : [`    ${needs}`]),
  ];
}
