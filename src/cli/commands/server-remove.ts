import type { Command } from 'commander';
import { removeServer } from '../../index.js';
import { examples } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { toned } from '../print/text.js';
import type { Session } from '../session.js';

export function define(command: Command, session: Session): void {
  command
    .description(
      'Take a server out of the config. Its shares stay where they are, and count again if it is ' +
        'added back. To move them off first, use "waybill server drain".',
    )
    .argument('<id>', "the server's whole id")
    .addHelpText('after', examples('waybill server remove usb'))
    .action(session.action(remove));
}

async function remove({ home, output }: Session, id: string): Promise<ExitCode> {
  const server = await removeServer(home, id);
  output.result({ ...server, removed: true }, [
    toned('good', 'Removed '),
    `${server.id}. Nothing in ${server.location} was deleted.`,
  ]);
  if (!server.draining) output.note('To rebuild its shares elsewhere: waybill repair --all');
  return EXIT.done;
}
