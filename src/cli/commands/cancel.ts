import type { Command } from 'commander';
import { examples, ID_HELP } from '../arguments.js';
import type { Session } from '../session.js';
import { stopUpload } from '../stop-upload.js';

export function define(command: Command, session: Session): void {
  command
    .description(
      'Give an upload up, whichever process is running it, and release what it has reserved on ' +
        'the servers. Complete shares are never deleted.',
    )
    .argument('<id>', ID_HELP)
    .addHelpText('after', examples('waybill cancel k3xq'))
    .action(session.action((_, id: string) => stopUpload(session, 'cancel', id)));
}
