import { pluralize } from '../base/format-text.js';
import type {
  FileOutcome,
  HealthOptions,
  HealthSession,
  RemovalVerdict,
  SweepOptions,
  Waybill,
} from '../index.js';
import type { HeadHealth, Vault, VaultFileOutcome } from '../vault/index.js';
import { badUsage } from './arguments.js';
import { EXIT, exitCodeOf, exitCodeOfAll, type ExitCode } from './exit-codes.js';
import { removalLine } from './print/health.js';
import { problemLines, problemRecord } from './print/problem.js';
import type { ProgressState } from './print/progress-bar.js';
import { toned, type Line } from './print/text.js';
import { requireVault, resolveCap } from './resolve-cap.js';
import type { Session } from './session.js';
import type { LimitFlags } from './shared-options.js';
import { loadVaults, parseVaultAddress } from './vault-address.js';
import { reportHead, updateJournalFromVaults, vaultObstacleToRemoval } from './vault-upkeep.js';
import type { VisitedFile } from './visit-tree.js';

interface Recoverable {
  readonly recoverable: boolean;
}

/** Which files to visit: one, those of a tree, or all that the journal knows. */
export interface HealthFlags extends LimitFlags {
  readonly recursive?: boolean;
  readonly all?: boolean;
}

/** What `check`, `repair` or `renew` does to a file, and how it prints the result. */
export interface HealthCommand<Result extends Recoverable> {
  /** Such as "Checking". */
  readonly verb: string;
  /** What a file with exit code 0 is, such as "healthy". */
  readonly successWord: string;
  readonly verify?: boolean | undefined;
  readonly trim?: boolean | undefined;
  one(health: HealthSession, cap: string): Promise<Result>;
  all(options: SweepOptions): AsyncIterable<FileOutcome<Result>>;
  inVault(vault: Vault, options: HealthOptions): AsyncIterable<VaultFileOutcome<Result>>;
  readonly onHead: (vault: Vault) => Promise<HeadHealth>;
  codeOf(result: Result): ExitCode;
  /** The verdict. Among many files it is printed only for those that need attention. */
  headline(result: Result): Line[];
  needsAttention(result: Result): boolean;
  details(result: Result): Line[];
  /** The progress of one file, where there is any to show. */
  measure?(): ProgressState | null;
}

export function checkScope(cap: string | undefined, { all, recursive }: HealthFlags): void {
  if (all && cap !== undefined) throw badUsage('Give a cap or --all, and not both.');
  if (recursive && cap === undefined) throw badUsage('-r needs the cap of a directory.');
  if (!all && cap === undefined) {
    throw badUsage('Give a cap, or --all for every file that the journal knows.');
  }
}

export async function runHealthCommand<Result extends Recoverable>(
  session: Session,
  waybill: Waybill,
  command: HealthCommand<Result>,
  given: string | undefined,
  flags: HealthFlags,
): Promise<ExitCode> {
  const { output, signal } = session;
  if (given === undefined) {
    session.requireHome();
    const { vaults, codes } = await updateJournalFromVaults(session, waybill);
    for (const vault of vaults) codes.push(await reportHead(session, vault, command.onHead));
    let surveyed: FilesSurveyed | undefined;
    const visits = command.all({ signal, onProgress: (progress) => (surveyed = progress) });
    const code = await reportMany(session, command, visits, () => surveyed);
    return codes.includes(EXIT.unhealthy) ? EXIT.unhealthy : code;
  }
  const address = parseVaultAddress(given);
  if (address?.name === '') {
    await requireVault(waybill, address.vault);
    const vault = await (await loadVaults()).openVault(waybill, address.vault);
    const headCode = await reportHead(session, vault, command.onHead);
    const visits = command.inVault(vault, { verify: command.verify, signal });
    const code = await reportMany(session, command, visits, () => undefined);
    return headCode === EXIT.done ? code : headCode;
  }
  const cap = await resolveCap(session, waybill, given);
  const verifyCap = waybill.health.verifyCap(cap);
  // Closing the Waybill closes this too.
  const health = waybill.health.session({ verify: command.verify, trim: command.trim, signal });
  if (flags.recursive) {
    const { visitTree } = await import('./visit-tree.js');
    const visits = visitTree(waybill, (file) => command.one(health, file), cap, flags, signal);
    return reportMany(session, command, visits, () => undefined);
  }
  const waiting = { verb: command.verb, subject: '', fraction: null };
  const result = await output.progress.during(
    command.one(health, cap),
    () => command.measure?.() ?? waiting,
  );
  output.result(
    recordOf({ verifyCap, ...result }),
    ...command.headline(result),
    ...command.details(result),
  );
  return command.codeOf(result);
}

/** Prints whether each draining server can be removed now. */
export async function reportDraining(
  session: Session,
  waybill: Waybill,
  verify?: boolean,
): Promise<void> {
  const { output } = session;
  for (const { id } of waybill.servers.filter(({ draining }) => draining)) {
    const line = removalLine(await checkRemoval(session, waybill, id, verify));
    if (output.isJson) output.printToStderr(line);
    else output.print(line);
  }
}

export async function checkRemoval(
  session: Session,
  waybill: Waybill,
  server: string,
  verify?: boolean,
): Promise<RemovalVerdict> {
  const { output, signal } = session;
  const obstacle = await vaultObstacleToRemoval(waybill, server, signal);
  let surveyed: FilesSurveyed | undefined;
  const onProgress = (progress: FilesSurveyed): void => {
    surveyed = progress;
  };
  const asking = waybill.health.checkRemoval(server, { verify, signal, onProgress });
  const verdict = await output.progress.during(asking, () =>
    progressOfMany('Checking', 0, surveyed),
  );
  return obstacle !== undefined && verdict.safe
    ? { ...verdict, safe: false, message: obstacle }
    : verdict;
}

interface FilesSurveyed {
  readonly files: number;
  readonly totalFiles: number;
}

async function reportMany<Result extends Recoverable>(
  { output }: Session,
  command: HealthCommand<Result>,
  visits: AsyncIterable<VisitedFile<Result>>,
  surveyed: () => FilesSurveyed | undefined,
): Promise<ExitCode> {
  const codes = new Set<ExitCode>();
  let files = 0;
  let good = 0;
  const reportAll = async (): Promise<void> => {
    for await (const { result, error, ...file } of visits) {
      output.record(recordOf({ ...file, ...(result ?? UNKNOWN_HEALTH), ...(error && { error }) }));
      if (error) output.printToStderr(...problemLines(error, file.label));
      if (result && command.needsAttention(result)) {
        output.print(file.label, ...command.headline(result).map((line) => ['  ', line].flat()));
      }
      for (const path of file.lostPaths ?? file.lostNames ?? []) {
        output.print([toned('bad', '  lost: '), path]);
      }
      const code = result && !error ? command.codeOf(result) : codeOfFailure(error);
      codes.add(code);
      files++;
      if (code === EXIT.done) good++;
    }
  };
  await output.progress.during(reportAll(), () => progressOfMany(command.verb, files, surveyed()));
  if (files === 0) output.printToStderr('There is no file on the servers to look after.');
  else output.print(`${good} of ${pluralize(files, 'file')} ${command.successWord}.`);
  return codes.has(EXIT.unhealthy) ? EXIT.unhealthy : exitCodeOfAll(codes);
}

const UNKNOWN_HEALTH = { healthy: false, recoverable: null, happiness: null, corrupt: [] };

function codeOfFailure(error: VisitedFile<object>['error']): ExitCode {
  return error?.code === 'UNRECOVERABLE' ? EXIT.unhealthy : exitCodeOf(error);
}

function recordOf(fields: object & { readonly error?: VisitedFile<object>['error'] }): object {
  return { ...fields, error: fields.error ? problemRecord(fields.error) : null };
}

function progressOfMany(
  verb: string,
  reported: number,
  surveyed: FilesSurveyed | undefined,
): ProgressState {
  if (!surveyed) return { verb, subject: pluralize(reported, 'file'), fraction: null };
  const { totalFiles } = surveyed;
  const [phase, files] = reported > 0 ? [verb, reported] : ['Surveying', surveyed.files];
  return {
    verb: phase,
    subject: `${files} of ${totalFiles} files`,
    fraction: files / (totalFiles || 1),
  };
}
