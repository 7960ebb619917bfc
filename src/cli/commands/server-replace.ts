import type { Command } from 'commander';
import { replaceServer } from '../../index.js';
import { examples } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { toned } from '../print/text.js';
import type { Session } from '../session.js';

export function define(command: Command, session: Session): void {
  command
    .description(
      'Put a new disk in the place of a lost one. Mount it first. The server keeps its id and its ' +
        'options. "waybill repair --all" then rebuilds the shares that were lost.',
    )
    .argument('<id>', 'the whole id of a folder or SFTP server')
    .argument('[path]', "the new disk's folder or sftp:// URL, if it is not at the old one")
    .addHelpText('after', examples('waybill server replace usb && waybill repair --all'))
    .action(session.action(replace));
}

async function replace(
  { home, output }: Session,
  id: string,
  path: string | undefined,
): Promise<ExitCode> {
  const { server, replaced, warnings } = await replaceServer(home, id, path);
  output.result(
    { ...server, replaced, warnings },
    replaced
      ? [toned('good', 'Replaced '), `${server.id}: its disk is now at ${server.location}.`]
      : `${server.id} has its own disk at ${server.location}, so nothing was replaced.`,
  );
  for (const warning of warnings) output.warn(warning);
  if (replaced) output.note('Next: waybill repair --all');
  return EXIT.done;
}
