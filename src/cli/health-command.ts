import { pluralize } from '../base/format-text.js';
import type {
  FileOutcome,
  FileSelection,
  HeadOutcome,
  RepairOptions,
  SweepOptions,
  Waybill,
} from '../index.js';
import { badUsage } from './arguments.js';
import { EXIT, exitCodeOf, exitCodeOfAll, type ExitCode } from './exit-codes.js';
import type { Output } from './print/output.js';
import { problemLines, problemRecord } from './print/problem.js';
import type { ProgressState } from './print/progress-bar.js';
import { progressOfMany, type FilesSurveyed } from './print/sweep-progress.js';
import { toned, type Line } from './print/text.js';
import { requireVault, resolveCap } from './resolve-cap.js';
import type { Session } from './session.js';
import { limitsOf, type LimitFlags } from './shared-options.js';
import { parseVaultAddress } from './vault-address.js';

const UNKNOWN_HEALTH = { healthy: false, recoverable: null, happiness: null, corrupt: [] };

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
  one(cap: string, options: RepairOptions): Promise<Result>;
  many(
    files: FileSelection,
    options: SweepOptions & RepairOptions,
  ): AsyncIterable<FileOutcome<Result>>;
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
  if (given === undefined) {
    session.requireHome();
    return reportMany(session, command, 'all');
  }
  const address = parseVaultAddress(given);
  if (address?.name === '') {
    await requireVault(waybill, address.vault);
    return reportMany(session, command, { vault: address.vault });
  }
  const cap = await resolveCap(session, waybill, given);
  const verifyCap = waybill.health.verifyCap(cap);
  if (flags.recursive) return reportMany(session, command, { tree: cap, ...limitsOf(flags) });
  const { output, signal } = session;
  const { verify, trim } = command;
  const waiting = { verb: command.verb, subject: '', fraction: null };
  const result = await output.progress.during(
    command.one(cap, { verify, trim, signal }),
    () => command.measure?.() ?? waiting,
  );
  output.result(
    recordOf({ verifyCap, ...result }),
    ...command.headline(result),
    ...command.details(result),
  );
  return command.codeOf(result);
}

async function reportMany<Result extends Recoverable>(
  { output, signal }: Session,
  command: HealthCommand<Result>,
  selection: FileSelection,
): Promise<ExitCode> {
  const codes = new Set<ExitCode>();
  let surveyed: FilesSurveyed | undefined;
  let files = 0;
  let good = 0;
  const outcomes = command.many(selection, {
    verify: command.verify,
    trim: command.trim,
    signal,
    onProgress: (progress) => (surveyed = progress),
    onHead: (outcome) => codes.add(reportHead(output, outcome)),
  });
  const reportAll = async (): Promise<void> => {
    for await (const outcome of outcomes) {
      const code = reportFile(output, command, outcome);
      codes.add(code);
      files++;
      if (code === EXIT.done) good++;
    }
  };
  await output.progress.during(reportAll(), () => progressOfMany(command.verb, files, surveyed));
  if (files === 0) output.printToStderr('There is no file on the servers to look after.');
  else output.print(`${good} of ${pluralize(files, 'file')} ${command.successWord}.`);
  return codes.has(EXIT.unhealthy) ? EXIT.unhealthy : exitCodeOfAll(codes);
}

function reportFile<Result extends Recoverable>(
  output: Output,
  command: HealthCommand<Result>,
  outcome: FileOutcome<Result>,
): ExitCode {
  const { label, path, pack, vault, lostNames, lostPaths, error } = outcome;
  const result = error ? outcome.directoryResult : outcome.result;
  const verifyCap = outcome.verifyCap || null;
  const storageIndex = outcome.storageIndex || null;
  const file = { storageIndex, verifyCap, label, path, pack, vault, lostNames, lostPaths };
  output.record(recordOf({ ...file, ...(result ?? UNKNOWN_HEALTH), ...(error && { error }) }));
  if (error) output.printToStderr(...problemLines(error, label));
  if (result && command.needsAttention(result)) {
    output.print(label, ...command.headline(result).map((line) => ['  ', line].flat()));
  }
  for (const lost of lostPaths ?? lostNames ?? []) output.print([toned('bad', '  lost: '), lost]);
  if (!error) return command.codeOf(outcome.result);
  const isUnreadVault = vault !== undefined && storageIndex === null;
  return isUnreadVault || error.code === 'UNRECOVERABLE' ? EXIT.unhealthy : exitCodeOf(error);
}

/** Prints the state of a vault's head, if anything is wrong with it. */
function reportHead(output: Output, { vault, result, error }: HeadOutcome): ExitCode {
  const label = `${vault}: (head)`;
  const record = { label, vault, ...UNKNOWN_HEALTH, verifyCap: null };
  if (error) {
    output.record(recordOf({ ...record, error }));
    output.printToStderr(...problemLines(error, label));
    return EXIT.unhealthy;
  }
  const { healthy, problems } = result;
  if (healthy) return EXIT.done;
  output.result(
    { ...record, recoverable: true, problems, error: null },
    label,
    ...problems.map(({ server, message }): Line => ['  ', toned('warn', `${server}: `), message]),
  );
  return EXIT.unhealthy;
}

function recordOf(fields: object & { readonly error?: FileOutcome<object>['error'] }): object {
  return { ...fields, error: fields.error ? problemRecord(fields.error) : null };
}
