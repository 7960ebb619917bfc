import type { Command } from 'commander';
import { drainServer } from '../../index.js';
import { examples } from '../arguments.js';
import { checkRemoval } from '../check-removal.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { removalLine } from '../print/health.js';
import { toned } from '../print/text.js';
import type { Session } from '../session.js';

interface Flags {
  readonly undo?: boolean;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'Mark a server as draining: its shares can be read but no longer count, and it gets no ' +
        'more. "waybill repair --all" then moves the data off it. Both say when it is safe to remove.',
    )
    .argument('<id>', "the server's whole id")
    .option('--undo', 'let it count again')
    .addHelpText('after', examples('waybill server drain usb && waybill repair --all'))
    .action(session.action(drain));
}

async function drain(session: Session, id: string, { undo = false }: Flags): Promise<ExitCode> {
  const { output } = session;
  const server = await drainServer(session.home, id, !undo);
  if (undo) {
    output.result(server, `${server.id} counts again.`);
    return EXIT.done;
  }
  output.print([toned('warn', 'Draining '), `${server.id}: it gets no more shares.`]);
  const verdict = await checkRemoval(session, await session.open(), server.id);
  output.result({ ...server, ...verdict }, removalLine(verdict));
  return EXIT.done;
}
