import type { Command } from 'commander';
import { examples, ID_HELP } from '../arguments.js';
import type { Session } from '../session.js';
import { stopUpload } from '../stop-upload.js';

export function define(command: Command, session: Session): void {
  command
    .description(
      'Stop an upload, whichever process is running it. What it has sent and reserved is kept ' +
        'for "waybill resume".',
    )
    .argument('<id>', ID_HELP)
    .addHelpText('after', examples('waybill pause k3xq'))
    .action(session.action((_, id: string) => stopUpload(session, 'pause', id)));
}
