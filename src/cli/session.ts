import { Command, CommanderError } from 'commander';
import { existsSync } from 'node:fs';
import { asWaybillError, messageOf } from '../errors.js';
import {
  openWaybill,
  resolveHome,
  WaybillError,
  type OwnRunOptions,
  type Waybill,
  type WaybillOptions,
} from '../index.js';
import { isAlwaysRecorded, notesOfExit, runOptionsOf, STARTING_NOTES } from './command-run.js';
import { EXIT, exitCodeOf, type ExitCode } from './exit-codes.js';
import type { Io } from './io.js';
import { Output } from './print/output.js';
import { problemLines, problemRecord } from './print/problem.js';
import type { SafeStream } from './print/safe-stream.js';

export interface GlobalFlags {
  readonly home?: string;
  readonly json?: boolean;
}

/** One run of one command: where it prints, what it has opened, and how it will exit. */
export class Session {
  readonly io: Io;
  readonly output: Output;
  readonly #flags: GlobalFlags;
  #waybill: Waybill | undefined;
  #run: OwnRunOptions = {};
  #exitCode: ExitCode = EXIT.done;
  #expectsSignal = false;

  constructor(io: Io, streams: Record<'stdout' | 'stderr', SafeStream>, flags: GlobalFlags) {
    this.io = io;
    this.output = new Output(streams, flags.json ?? false, io.signal);
    this.#flags = flags;
  }

  get home(): string {
    return resolveHome(this.#flags.home ?? (this.io.env.WAYBILL_HOME || undefined));
  }

  get hasHome(): boolean {
    return existsSync(this.home);
  }

  /** Aborts at Ctrl-C or SIGTERM. */
  get signal(): AbortSignal {
    return this.io.signal;
  }

  /** Wraps a command's function as a commander action, and keeps its exit code. */
  action<Args extends unknown[]>(
    perform: (session: Session, ...args: Args) => Promise<ExitCode>,
  ): (...args: Args) => Promise<void> {
    return async (...args) => {
      const command = args.at(-1);
      if (command instanceof Command) this.#run = runOptionsOf(command);
      this.#exitCode = await perform(this, ...args);
    };
  }

  /** Opens the home. It is closed when the command ends. */
  async open(options: WaybillOptions = {}): Promise<Waybill> {
    this.#waybill = await openWaybill({ ...options, home: this.home, run: this.#run });
    this.#waybill.runs.own.note(STARTING_NOTES);
    return this.#waybill;
  }

  /** Like `open`, and also prints the warnings about the grid's servers. */
  async openGrid(options: WaybillOptions = {}): Promise<Waybill> {
    const waybill = await this.open(options);
    for (const warning of waybill.warnings) this.output.warn(warning);
    return waybill;
  }

  /** Throws if the home does not exist, so that a mistyped path does not get a new journal. */
  requireHome(): void {
    if (this.hasHome) return;
    const advice = 'Check --home and WAYBILL_HOME, or make one with "waybill init".';
    throw new WaybillError('INVALID_CONFIG', `There is no home at ${this.home}. ${advice}`);
  }

  /** Says that a signal is how this command is meant to end, so that it exits with its own code. */
  stopsBySignal(): void {
    this.#expectsSignal = true;
  }

  /** Reports what stopped the command. */
  fail(thrown: unknown): void {
    const error = this.#toWaybillError(thrown);
    this.output.record({ ok: false, error: problemRecord(error) });
    // Commander has shown the help in place of a message.
    const hasShownHelp = thrown instanceof CommanderError && thrown.code === 'commander.help';
    if (!hasShownHelp) this.output.printToStderr(...problemLines(error));
    this.#exitCode = exitCodeOf(error);
    this.#waybill?.runs.own.note({ error });
  }

  async end(): Promise<ExitCode> {
    this.output.progress.clear();
    try {
      await this.#close();
      await this.output.flush();
    } catch (error) {
      this.fail(error);
    }
    return this.#finalCode;
  }

  get #finalCode(): ExitCode {
    return this.signal.aborted && !this.#expectsSignal ? EXIT.interrupted : this.#exitCode;
  }

  async #close(): Promise<void> {
    if (!this.#waybill) return;
    const { own } = this.#waybill.runs;
    const { kind } = this.#run;
    const code = this.#finalCode;
    own.note(notesOfExit(kind, code));
    if (code !== EXIT.done && isAlwaysRecorded(kind, code)) own.keep();
    await this.#waybill.close();
    // A command that stores has said so itself. One that only changes names has not.
    const { outcome, commits, cause, remedy } = own.describe();
    const isNews = code === EXIT.done && commits > 0 && !this.output.hasWarned;
    if (outcome === 'degraded' && isNews) {
      this.output.warn([cause, remedy].filter(Boolean).join(' '));
    }
  }

  #toWaybillError(thrown: unknown): WaybillError {
    if (thrown instanceof CommanderError) return usageError(thrown);
    if (this.signal.aborted && !(thrown instanceof WaybillError)) {
      return new WaybillError('ABORTED', 'Interrupted.');
    }
    return asWaybillError(thrown);
  }
}

function usageError(error: CommanderError): WaybillError {
  const text = error.code === 'commander.help' ? 'name a command' : messageOf(error);
  const [, problem = text, guess] = /^error: (.*?)\.?(?:\n\((Did you .*)\))?$/s.exec(text) ?? [];
  const advice = guess ?? 'Add --help to see the usage.';
  const sentence = problem.charAt(0).toUpperCase() + problem.slice(1);
  return new WaybillError('INVALID_ARGUMENT', `${sentence}. ${advice}`);
}
