import type { Command } from 'commander';
import { pluralize } from '../../base/format-text.js';
import { asWaybillError } from '../../errors.js';
import { openVault, type UndeletedObject } from '../../vault/index.js';
import { badUsage, examples, parseTime } from '../arguments.js';
import { EXIT, exitCodeOf, exitCodeOfAll, type ExitCode } from '../exit-codes.js';
import { problemLines, problemRecord } from '../print/problem.js';
import { toned, type Line } from '../print/text.js';
import type { Session } from '../session.js';
import { addTimeoutOption, pacingOf, type PacingFlags } from '../shared-options.js';
import { requireObjectAddress, requirePrefixAddress, type VaultAddress } from '../vault-address.js';

interface Flags extends PacingFlags {
  readonly recursive?: boolean;
  readonly at?: number;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'Bring back names that were deleted from a vault, until "waybill gc" has collected them. With ' +
        '--at, each name gets the object that it had then, and a later one becomes an earlier version.',
    )
    .argument('<object...>', 'each as VAULT:NAME, or with -r as VAULT:[PREFIX]')
    .option('-r, --recursive', 'with --at: bring back all that the prefix had then')
    .option('--at <time>', 'such as 2030-01-31T23:00, or 2h ago', parseTime);
  addTimeoutOption(command)
    .addHelpText(
      'after',
      examples('waybill undelete photos:2030/a.jpg', 'waybill undelete -r backups: --at "3h ago"'),
    )
    .action(session.action(undelete));
}

async function undelete(session: Session, given: string[], flags: Flags): Promise<ExitCode> {
  const { output, signal } = session;
  const { recursive, at } = flags;
  if (recursive && at === undefined) {
    throw badUsage('-r needs --at, with a time before the mistake.');
  }
  const addresses = given.map(recursive ? requirePrefixAddress : requireObjectAddress);
  session.requireHome();
  const waybill = await session.open(pacingOf(flags));
  const bringBack = async ({ vault: vaultName, name }: VaultAddress): Promise<void> => {
    const vault = await openVault(waybill, vaultName);
    if (!recursive || at === undefined) {
      const object = await vault.undelete(name, { at, signal });
      output.record({ ok: true, vault: vaultName, ...object, error: null });
      output.note(lineOf(vaultName, object));
      return;
    }
    let changed = 0;
    let present = 0;
    for await (const object of vault.undeleteAll(name, { at, signal })) {
      if (object.action === 'present') present++;
      else {
        changed++;
        output.result(
          { ok: true, vault: vaultName, ...object, error: null },
          lineOf(vaultName, object),
        );
      }
    }
    output.printToStderr(
      `Brought back ${pluralize(changed, 'name')}; ${present} needed no change.`,
    );
  };
  const codes: ExitCode[] = [];
  for (const [index, address] of addresses.entries()) {
    try {
      await bringBack(address);
      codes.push(EXIT.done);
    } catch (thrown) {
      signal.throwIfAborted();
      const error = asWaybillError(thrown);
      output.record({ ok: false, ...address, error: problemRecord(error) });
      output.printToStderr(...problemLines(error, given[index]));
      codes.push(exitCodeOf(error));
    }
  }
  return exitCodeOfAll(codes);
}

function lineOf(vault: string, { name, action }: UndeletedObject): Line {
  if (action === 'present') {
    return `${vault}:${name} is there already. For an earlier version, add --at.`;
  }
  return [
    toned('good', action === 'reverted' ? 'Reverted ' : 'Brought back '),
    `${vault}:${name}.`,
  ];
}
