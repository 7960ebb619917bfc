import type { Command } from 'commander';
import { pluralize } from '../../base/format-text.js';
import { examples, parseTime } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { unlessInterrupted } from '../interruption.js';
import type { Session } from '../session.js';

interface Flags {
  readonly before: number;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'Drop the audit of old runs, and the events of old uploads. Their caps and results stay, and nothing ' +
        'on a server is touched. They can no longer be logged, replayed or exported.',
    )
    .requiredOption('--older-than, --before <time>', 'an age such as 90d, or a date', parseTime)
    .addHelpText('after', examples('waybill prune --older-than 90d'))
    .action(session.action(prune));
}

async function prune(session: Session, { before }: Flags): Promise<ExitCode> {
  session.requireHome();
  const { history } = await session.open();
  const { uploads, events } = await unlessInterrupted(history.prune({ before }), session.signal);
  session.output.result(
    { uploads, events },
    uploads === 0
      ? 'No upload has events from before then. The audit of runs up to then is dropped.'
      : `Dropped ${pluralize(events, 'event')} of ${pluralize(uploads, 'upload')}. Their caps and results stay.`,
  );
  return EXIT.done;
}
