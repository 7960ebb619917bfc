import type { FileOutcome, RemovalVerdict, SweepOptions, Waybill } from '../index.js';
import { pluralize } from '../base/format-text.js';
import { badUsage, readCap } from './arguments.js';
import { EXIT, exitCodeOf, exitCodeOfAll, type ExitCode } from './exit-codes.js';
import { removalLine } from './print/health.js';
import { problemLines, problemRecord } from './print/problem.js';
import type { ProgressState } from './print/progress-bar.js';
import type { Line } from './print/text.js';
import type { Session } from './session.js';
import type { LimitFlags } from './shared-options.js';
import type { Visit } from './visit-tree.js';

/** Which files to visit: one, those of a tree, or all that the journal knows. */
export interface HealthFlags extends LimitFlags {
  readonly recursive?: boolean;
  readonly all?: boolean;
}

/** What `check`, `repair` or `renew` does to a file, and how it tells of it. */
export interface HealthCommand<Result extends object> {
  /** Such as "Checking". */
  readonly verb: string;
  /** What a file with exit code 0 is, such as "healthy". */
  readonly goodWord: string;
  one(cap: string): Promise<Result>;
  all(options: SweepOptions): AsyncIterable<FileOutcome<Result>>;
  codeOf(result: Result): ExitCode;
  /** The verdict. Among many files, one that is not news gets none, which suits cron. */
  headline(result: Result): Line[];
  isNews(result: Result): boolean;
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

export async function runHealthCommand<Result extends object>(
  session: Session,
  waybill: Waybill,
  duty: HealthCommand<Result>,
  given: string | undefined,
  flags: HealthFlags,
): Promise<ExitCode> {
  const { output, signal } = session;
  if (given === undefined) {
    session.requireHome();
    let looked: Looked | undefined;
    const visits = duty.all({ signal, onProgress: (progress) => (looked = progress) });
    return reportMany(session, duty, visits, () => looked);
  }
  const cap = await readCap(given, session.io);
  const verifyCap = waybill.health.verifyCap(cap);
  if (flags.recursive) {
    const { visitTree } = await import('./visit-tree.js');
    const visits = visitTree(waybill, (file) => duty.one(file), cap, flags, signal);
    return reportMany(session, duty, visits, () => undefined);
  }
  const waiting = { verb: duty.verb, subject: '', fraction: null };
  const result = await output.progress.during(duty.one(cap), () => duty.measure?.() ?? waiting);
  output.result(
    recordOf({ verifyCap, ...result }),
    ...duty.headline(result),
    ...duty.details(result),
  );
  return duty.codeOf(result);
}

/** Says of each draining server whether it can go now. */
export async function tellOfDraining(
  session: Session,
  waybill: Waybill,
  verify?: boolean,
): Promise<void> {
  const { output } = session;
  for (const { id } of waybill.servers.filter(({ draining }) => draining)) {
    const line = removalLine(await askAboutRemoval(session, waybill, id, verify));
    if (output.isJson) output.tell(line);
    else output.print(line);
  }
}

export function askAboutRemoval(
  { output, signal }: Session,
  { health }: Waybill,
  server: string,
  verify?: boolean,
): Promise<RemovalVerdict> {
  let looked: Looked | undefined;
  const onProgress = (progress: Looked): void => void (looked = progress);
  const asking = health.checkRemoval(server, { verify, signal, onProgress });
  return output.progress.during(asking, () => strideOfMany('Checking', 0, looked));
}

interface Looked {
  readonly files: number;
  readonly totalFiles: number;
}

async function reportMany<Result extends object>(
  { output }: Session,
  duty: HealthCommand<Result>,
  visits: AsyncIterable<Visit<Result>>,
  looked: () => Looked | undefined,
): Promise<ExitCode> {
  const codes = new Set<ExitCode>();
  let [files, good] = [0, 0];
  const reportAll = async (): Promise<void> => {
    for await (const { result, error, ...file } of visits) {
      output.record(recordOf({ ...file, ...(result ?? UNKNOWN_HEALTH), ...(error && { error }) }));
      if (error) output.tell(...problemLines(error, file.label));
      if (result && duty.isNews(result)) {
        output.print(file.label, ...duty.headline(result).map((line) => ['  ', line].flat()));
      }
      const code = result && !error ? duty.codeOf(result) : codeOfFailure(error);
      codes.add(code);
      files++;
      if (code === EXIT.done) good++;
    }
  };
  await output.progress.during(reportAll(), () => strideOfMany(duty.verb, files, looked()));
  if (files === 0) output.tell('There is no file on the servers to look after.');
  else output.print(`${good} of ${pluralize(files, 'file')} ${duty.goodWord}.`);
  return codes.has(EXIT.unhealthy) ? EXIT.unhealthy : exitCodeOfAll(codes);
}

const UNKNOWN_HEALTH = { healthy: false, recoverable: null, happiness: null, corrupt: [] };

function codeOfFailure(error: Visit<object>['error']): ExitCode {
  return error?.code === 'UNRECOVERABLE' ? EXIT.unhealthy : exitCodeOf(error);
}

function recordOf(fields: object & { readonly error?: Visit<object>['error'] }): object {
  return { ...fields, error: fields.error ? problemRecord(fields.error) : null };
}

function strideOfMany(verb: string, reported: number, looked: Looked | undefined): ProgressState {
  if (!looked) return { verb, subject: pluralize(reported, 'file'), fraction: null };
  const { totalFiles } = looked;
  const [phase, files] = reported > 0 ? [verb, reported] : ['Surveying', looked.files];
  return {
    verb: phase,
    subject: `${files} of ${totalFiles} files`,
    fraction: files / (totalFiles || 1),
  };
}
