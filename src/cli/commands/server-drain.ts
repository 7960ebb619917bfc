import type { Command } from 'commander';
import { drainServer } from '../../index.js';
import { examples } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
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
  const server = await drainServer(session.home, id, !undo);
  session.output.result(
    server,
    undo ? `${server.id} counts again.` : [toned('warn', 'Draining '), `${server.id}.`],
  );
  return EXIT.done;
}
