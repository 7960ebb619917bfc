import type { Command } from 'commander';
import { formatBytes, formatList, pluralize } from '../../base/format-text.js';
import { asWaybillError } from '../../errors.js';
import { parseDuration } from '../../index.js';
import { openVault, type GcResult, type Vault } from '../../vault/index.js';
import { examples } from '../arguments.js';
import { EXIT, exitCodeOf, exitCodeOfAll, type ExitCode } from '../exit-codes.js';
import { problemLines, problemRecord } from '../print/problem.js';
import { toned, type Line } from '../print/text.js';
import type { Session } from '../session.js';
import { addTimeoutOption, pacingOf, type PacingFlags } from '../shared-options.js';
import { openAllVaults, vaultNameOf } from '../vault-address.js';

interface Flags extends PacingFlags {
  readonly grace?: number;
  readonly dryRun?: boolean;
  readonly repack?: boolean;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'Delete the files of a vault that no name has reached for the grace period. With no vault, ' +
        'do so in every vault whose writer is this home. Nothing outside a vault is ever deleted.',
    )
    .argument('[vault]', 'such as photos:', vaultNameOf)
    .option(
      '--grace <age>',
      "keep what had a name this recently (default: the config's, or 24h)",
      parseDuration,
    )
    .option('--repack', 'also rewrite packs that are mostly dead; their members get new caps')
    .option('-n, --dry-run', 'only say what would be freed');
  addTimeoutOption(command)
    .addHelpText('after', examples('waybill gc', 'waybill gc photos: --grace 0s --dry-run'))
    .action(session.action(gc));
}

async function gc(session: Session, name: string | undefined, flags: Flags): Promise<ExitCode> {
  const { output } = session;
  session.requireHome();
  const waybill = await session.open(pacingOf(flags));
  const vaults =
    name === undefined ? await openAllVaults(waybill) : [await openVault(waybill, name)];
  if (vaults.length === 0) {
    output.printToStderr('This home has no vault, so there is nothing to collect.');
  }
  const codes: ExitCode[] = [];
  for (const vault of vaults) codes.push(await collect(session, vault, flags, name === undefined));
  return exitCodeOfAll(codes);
}

async function collect(
  { output, signal }: Session,
  vault: Vault,
  { grace: graceMs, dryRun = false, repack }: Flags,
  skipsReadOnly: boolean,
): Promise<ExitCode> {
  const { name } = vault;
  try {
    const progress = { verb: 'Collecting', subject: name, fraction: null };
    const result = await output.progress.during(
      vault.gc({ graceMs, dryRun, repack, signal }),
      () => progress,
    );
    output.result({ name, dryRun, ...result, error: null }, ...resultLines(name, result, dryRun));
    if (result.missedServers.length > 0) {
      output.warn(
        `${formatList(result.missedServers)} could not be used. A later gc deletes what is left there.`,
      );
    }
    return EXIT.done;
  } catch (thrown) {
    signal.throwIfAborted();
    const error = asWaybillError(thrown);
    if (skipsReadOnly && error.code === 'READ_ONLY') {
      output.printToStderr(`${name}: skipped, because another home is its writer.`);
      return EXIT.done;
    }
    output.record({ ok: false, name, error: problemRecord(error) });
    output.printToStderr(...problemLines(error, name));
    return exitCodeOf(error);
  }
}

function resultLines(name: string, result: GcResult, dryRun: boolean): Line[] {
  const { freedBytes, releasedBytes, hiddenBytes, pendingBytes, repackedPacks } = result;
  const lines: Line[] = [
    [`${name}: `, toned('good', dryRun ? 'would free ' : 'freed '), `${formatBytes(freedBytes)}.`],
  ];
  if (releasedBytes > 0) {
    const verb = dryRun ? 'Would release' : 'Released';
    lines.push(
      `  ${verb} ${formatBytes(releasedBytes)} on servers that cannot delete. Its leases will run out.`,
    );
  }
  if (hiddenBytes > 0) {
    lines.push(
      `  A bucket with versioning has only hidden ${formatBytes(hiddenBytes)}. Give it a lifecycle rule that removes old versions.`,
    );
  }
  if (repackedPacks > 0) {
    lines.push(`  ${dryRun ? 'Would rewrite' : 'Rewrote'} ${pluralize(repackedPacks, 'pack')}.`);
  }
  if (pendingBytes > 0) {
    lines.push(
      `  ${formatBytes(pendingBytes)} must wait for the grace period, for a put, or for a server.`,
    );
  }
  return lines;
}
