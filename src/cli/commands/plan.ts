import type { Command } from 'commander';
import { formatBytes, pluralize, shareRuns } from '../../base/format-text.js';
import type { PlanPreview } from '../../index.js';
import { examples, parsePath } from '../arguments.js';
import { exitCodeOf, type ExitCode } from '../exit-codes.js';
import { byServer, conditionOf, problemLines, problemRecord } from '../print/problem.js';
import { table, toned, type Line } from '../print/text.js';
import type { Session } from '../session.js';
import {
  addShareOptions,
  addTimeoutOption,
  pacingOf,
  shareOptionsOf,
  type PacingFlags,
  type ShareFlags,
} from '../shared-options.js';

export function define(command: Command, session: Session): void {
  command
    .description(
      'Read a file, ask the servers, and show where its shares would go. It changes nothing, and ' +
        'exits 4 if the upload would be unhappy.',
    )
    .argument('<path>', 'the file', parsePath);
  addTimeoutOption(addShareOptions(command))
    .addHelpText('after', examples('waybill plan photo.jpg'))
    .action(session.action(plan));
}

async function plan(
  session: Session,
  path: string,
  flags: PacingFlags & ShareFlags,
): Promise<ExitCode> {
  const { output, signal } = session;
  const waybill = await session.openGrid({ ...pacingOf(flags), shares: shareOptionsOf(flags) });
  const stride = { verb: 'Planning', subject: path, fraction: null };
  const preview = await output.progress.during(waybill.plan(path, { signal }), () => stride);
  const { error } = preview;
  output.record({ ...preview, path, error: error && problemRecord(error) });
  if (error) output.printToStderr(...problemLines(error, path));
  else output.print(...planLines(path, preview, waybill.terms.happy));
  return exitCodeOf(error);
}

function planLines(path: string, preview: PlanPreview, happy: number): Line[] {
  const { uploads, happiness, shareBytes, servers, storageIndex } = preview;
  if (storageIndex === null) return [`${path} fits inside its cap, and needs no server.`];
  const rows = byServer(servers).map(({ server, condition, shares, message = '' }) => {
    const sent = uploads.filter((upload) => upload.server === server).map(({ share }) => share);
    const cells = [shareRuns(shares) || '-', toned('strong', shareRuns(sent) || '-')];
    return [server, conditionOf(condition), ...cells, message];
  });
  const work = `${pluralize(uploads.length, 'share')} (${formatBytes(uploads.length * shareBytes)})`;
  return [
    `${path}: would send ${work}, for happiness ${happiness} (${happy} wanted).`,
    '',
    ...table(rows, { head: ['SERVER', 'CONDITION', 'HOLDS', 'WOULD GET'], indent: '  ' }),
  ];
}
