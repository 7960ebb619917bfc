import type { Command } from 'commander';
import { formatList, pluralize } from '../../base/format-text.js';
import { ignoreError } from '../../base/ignore-error.js';
import { examples, ID_HELP } from '../arguments.js';
import { awaitUploads, printSummary } from '../await-uploads.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { UploadMeter } from '../print/upload-meter.js';
import type { Session } from '../session.js';
import { addPacingOptions, pacingOf, type PacingFlags } from '../shared-options.js';
import { openAllVaults } from '../vault-address.js';

export function define(command: Command, session: Session): void {
  command
    .description(
      'Go on with an upload or a repair that was paused or cut off, in the middle of its shares, ' +
        'and print its cap. With no id, go on with all that no other process is running.',
    )
    .argument('[id]', ID_HELP);
  addPacingOptions(command)
    .addHelpText('after', examples('waybill resume', 'waybill resume k3xq --limit 500KiB/s'))
    .action(session.action(resume));
}

async function resume(
  session: Session,
  id: string | undefined,
  flags: PacingFlags,
): Promise<ExitCode> {
  const { output } = session;
  if (id === undefined && !session.hasHome) {
    output.printToStderr(`There is nothing to resume: there is no home at ${session.home}.`);
    return EXIT.done;
  }
  session.requireHome();
  const waybill = await session.openGrid(pacingOf(flags));
  // An upload into a vault needs its vault.
  await openAllVaults(waybill);
  const meter = new UploadMeter(waybill);
  const releasing = id === undefined ? waybill.releaseReservations() : undefined;
  releasing?.catch(ignoreError);
  const uploads = id === undefined ? await waybill.resume() : [await waybill.resume(id)];
  if (uploads.length === 0) output.printToStderr('There is nothing to resume.');
  if (output.progress.isVisible) await Promise.all(uploads.map(({ id }) => meter.expect(id)));
  const pending = uploads.map((upload) => ({ upload: Promise.resolve(upload) }));
  const codes = await awaitUploads(session, waybill, meter, pending);
  const unnamed = session.signal.aborted
    ? []
    : await waybill.history.findUnnamed(uploads.map(({ id }) => id));
  if (unnamed.length > 0) {
    output.warn(
      `${pluralize(unnamed.length, 'upload')} of these had been begun for a vault, and a resume gives no names. ` +
        'Nothing was added to the vault: run the backup or the put again.',
    );
  }
  const released = session.signal.aborted ? [] : ((await releasing)?.released ?? []);
  if (released.length > 0) {
    output.note(`Released what was left reserved on ${formatList(released)}.`);
  }
  return printSummary(session, codes);
}
