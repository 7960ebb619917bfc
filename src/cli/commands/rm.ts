import type { Command } from 'commander';
import { asWaybillError, WaybillError } from '../../errors.js';
import { openVault } from '../../vault/index.js';
import { examples } from '../arguments.js';
import { EXIT, exitCodeOf, exitCodeOfAll, type ExitCode } from '../exit-codes.js';
import { problemLines, problemRecord } from '../print/problem.js';
import { toned } from '../print/text.js';
import type { Session } from '../session.js';
import { addTimeoutOption, pacingOf, type PacingFlags } from '../shared-options.js';
import { requireObjectAddress, type VaultAddress } from '../vault-address.js';

export function define(command: Command, session: Session): void {
  command
    .description(
      'Remove names from a vault. "waybill gc" frees the space once the grace period is over.',
    )
    .argument('<object...>', 'each as VAULT:NAME');
  addTimeoutOption(command)
    .addHelpText('after', examples('waybill rm photos:2030/a.jpg photos:2030/b.jpg'))
    .action(session.action(remove));
}

async function remove(session: Session, given: string[], flags: PacingFlags): Promise<ExitCode> {
  const { output } = session;
  const addresses = given.map(requireObjectAddress);
  session.requireHome();
  const waybill = await session.open(pacingOf(flags));
  const removeOne = async (address: VaultAddress): Promise<void> => {
    const vault = await openVault(waybill, address.vault);
    if (await vault.delete(address.name)) return;
    throw new WaybillError('NOT_FOUND', 'There is no such name. A prefix removes nothing.');
  };
  const outcomes = await Promise.allSettled(addresses.map(removeOne));
  const codes = outcomes.map((outcome, index) => {
    const error = outcome.status === 'rejected' ? asWaybillError(outcome.reason) : null;
    output.record({ ok: !error, ...addresses[index], error: error && problemRecord(error) });
    if (error) output.printToStderr(...problemLines(error, given[index]));
    else output.note([toned('good', 'Removed '), `${given[index]}.`]);
    return error ? exitCodeOf(error) : EXIT.done;
  });
  return exitCodeOfAll(codes);
}
