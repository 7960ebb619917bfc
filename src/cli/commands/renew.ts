import type { Command } from 'commander';
import { pluralize } from '../../base/format-text.js';
import type { RenewalResult } from '../../index.js';
import { CAP_HELP, examples } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import {
  checkScope,
  runHealthCommand,
  type HealthCommand,
  type HealthFlags,
} from '../health-command.js';
import { verdictLine } from '../print/health.js';
import { toned, type Line } from '../print/text.js';
import { timeFromNow } from '../print/times.js';
import type { Session } from '../session.js';
import {
  addLimitOptions,
  addTimeoutOption,
  pacingOf,
  type PacingFlags,
} from '../shared-options.js';

type Flags = HealthFlags & PacingFlags;

export function define(command: Command, session: Session): void {
  command
    .description(
      "Extend the leases of a file's shares; with no cap, of every file that the journal knows. " +
        'Tahoe-LAFS servers may drop shares whose leases have run out. Folders and buckets have ' +
        'no leases. A verify cap will do.',
    )
    .argument('[cap]', CAP_HELP)
    .option('-r, --recursive', 'renew a directory and all that is in it')
    .option('--all', 'the same as giving no cap');
  addTimeoutOption(addLimitOptions(command))
    .addHelpText('after', examples('waybill renew', 'waybill renew -r URI:DIR2-CHK:…'))
    .action(session.action(renew));
}

async function renew(session: Session, cap: string | undefined, flags: Flags): Promise<ExitCode> {
  checkScope(cap, { all: cap === undefined, ...flags });
  const waybill = await session.open(pacingOf(flags));
  const command: HealthCommand<RenewalResult> = {
    verb: 'Renewing',
    successWord: 'renewed, or in need of no lease',
    one: (file, options) => waybill.health.renew(file, options),
    many: (files, options) => waybill.health.renewFiles(files, options),
    codeOf,
    needsAttention: ({ renewed, healthy }) => !renewed || !healthy,
    headline: (result) => [
      ...(result.recoverable ? [leaseLine(result)] : []),
      ...result.failed.map(({ server, message }) => [toned('bad', `${server}: `), message]),
      ...(result.healthy ? [] : [verdictLine(result)]),
    ],
    details: () => [],
  };
  return runHealthCommand(session, waybill, command, cap, flags);
}

function codeOf({ renewed, recoverable }: RenewalResult): ExitCode {
  if (renewed) return EXIT.done;
  return recoverable ? EXIT.failed : EXIT.unhealthy;
}

function leaseLine({ renewed, renewedOn, failed, expiresAt }: RenewalResult): Line {
  if (renewed && renewedOn.length === 0) {
    return 'No server lets its shares expire: there is no lease to renew.';
  }
  const failures = failed.length > 0 ? `, and failed on ${failed.length}` : '';
  const until = expiresAt === null ? '' : ` The first lease ends on ${timeFromNow(expiresAt)}.`;
  const extent = `on ${pluralize(renewedOn.length, 'server')}${failures}.`;
  return [toned(renewed ? 'good' : 'warn', 'Renewed '), extent, until];
}
