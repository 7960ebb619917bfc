import { messageOf, systemCodeOf } from '../../errors.js';
import { WaybillError } from '../../index.js';
import { unlessInterrupted } from '../interruption.js';
import { ProgressBar } from './progress-bar.js';
import type { SafeStream } from './safe-stream.js';
import { render, toned, type Line } from './text.js';

/**
 * A command's output. Results go to standard output, as text or JSON, and the rest to standard
 * error.
 */
export class Output {
  readonly isJson: boolean;
  readonly progress: ProgressBar;
  readonly #stdout: SafeStream;
  readonly #stderr: SafeStream;
  readonly #signal: AbortSignal;
  #results: SafeStream;
  #hasWarned = false;

  constructor(
    { stdout, stderr }: Record<'stdout' | 'stderr', SafeStream>,
    isJson: boolean,
    signal: AbortSignal,
  ) {
    this.#signal = signal;
    this.isJson = isJson;
    this.progress = new ProgressBar(stderr);
    this.#stdout = stdout;
    this.#results = stdout;
    this.#stderr = stderr;
  }

  /** Prints a result: the record with `--json`, and otherwise the lines. */
  result(record: object, ...lines: Line[]): void {
    this.record(record);
    this.print(...lines);
  }

  /** Prints a JSON record, only with `--json`. */
  record(record: object): void {
    // `render` escapes control characters in a way that is also valid JSON.
    if (this.isJson) this.#write(this.#results, [JSON.stringify(record)]);
  }

  /** Prints lines to standard output, only without `--json`. */
  print(...lines: Line[]): void {
    if (!this.isJson) this.#write(this.#results, lines);
  }

  /** Prints lines to standard error, only without `--json`. */
  note(...lines: Line[]): void {
    if (!this.isJson) this.printToStderr(...lines);
  }

  /** Prints lines to standard error, with or without `--json`. */
  printToStderr(...lines: Line[]): void {
    this.#write(this.#stderr, lines);
  }

  get hasWarned(): boolean {
    return this.#hasWarned;
  }

  warn(message: string): void {
    this.#hasWarned = true;
    this.printToStderr([toned('warn', 'warning: '), message]);
  }

  /**
   * Waits until standard output is flushed, or Ctrl-C. Resolves to false if its reader has closed
   * it.
   */
  async waitForReader(): Promise<boolean> {
    await unlessInterrupted(this.#stdout.flush(), this.#signal).catch((error: unknown) => {
      this.#stdout.abandon();
      throw error;
    });
    return this.#stdout.error === undefined;
  }

  /** Keeps standard output for raw data, and sends results to standard error from now on. */
  reserveForData(): void {
    this.#results = this.#stderr;
  }

  /**
   * Writes raw data to standard output until its reader closes it. Resolves to the bytes written.
   */
  async writeData(chunks: AsyncIterable<string | Uint8Array> | Iterable<string>): Promise<number> {
    let bytes = 0;
    for await (const chunk of chunks) {
      if (this.#stdout.isTerminal) this.progress.clear();
      this.#stdout.write(chunk);
      if (!(await this.waitForReader())) break;
      bytes += Buffer.byteLength(chunk);
    }
    return bytes;
  }

  /**
   * Throws if standard output failed, as on a full disk, since a cap may be lost. A closed pipe is
   * fine.
   */
  async flush(): Promise<void> {
    await this.#stdout.flush();
    const cause = this.#stdout.error;
    if (!cause || ['EPIPE', 'ECONNRESET'].includes(systemCodeOf(cause) ?? '')) return;
    const problem = `Cannot write to standard output: ${messageOf(cause)}.`;
    throw new WaybillError('OUTPUT_FAILED', problem, { cause });
  }

  #write(stream: SafeStream, lines: readonly Line[]): void {
    if (lines.length === 0) return;
    this.progress.clear();
    stream.write(lines.map((line) => `${render(line, stream.hasColour)}\n`).join(''));
  }
}
