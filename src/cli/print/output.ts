import { messageOf, systemCodeOf } from '../../errors.js';
import { WaybillError } from '../../index.js';
import { unlessInterrupted } from '../interruption.js';
import type { SafeStream } from './safe-stream.js';
import { ProgressBar } from './progress-bar.js';
import { render, toned, type Line } from './text.js';

/** Results go to standard output, as text or as JSON. All else goes to standard error. */
export class Output {
  readonly isJson: boolean;
  readonly progress: ProgressBar;
  readonly #stdout: SafeStream;
  readonly #stderr: SafeStream;
  readonly #signal: AbortSignal;
  #results: SafeStream;

  constructor(
    { stdout, stderr }: Record<'stdout' | 'stderr', SafeStream>,
    isJson: boolean,
    signal: AbortSignal,
  ) {
    this.#signal = signal;
    this.isJson = isJson;
    this.progress = new ProgressBar(stderr);
    this.#stdout = this.#results = stdout;
    this.#stderr = stderr;
  }

  /** A result: the object with `--json`, else the lines. */
  result(record: object, ...lines: Line[]): void {
    this.record(record);
    this.print(...lines);
  }

  /** A result for programs, printed only with `--json`. */
  record(record: object): void {
    // What `render` makes of a control character is an escape in JSON too.
    if (this.isJson) this.#write(this.#results, [JSON.stringify(record)]);
  }

  /** A result for people, printed only without `--json`. */
  print(...lines: Line[]): void {
    if (!this.isJson) this.#write(this.#results, lines);
  }

  /** A remark on a result, which `--json` makes needless. */
  note(...lines: Line[]): void {
    if (!this.isJson) this.tell(...lines);
  }

  /** What a person should hear in any case. */
  tell(...lines: Line[]): void {
    this.#write(this.#stderr, lines);
  }

  warn(message: string): void {
    this.tell([toned('warn', 'warning: '), message]);
  }

  /** Waits for a slow reader, until Ctrl-C. False once the reader has left, as `head` does. */
  async isWanted(): Promise<boolean> {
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

  /** Writes raw data for as long as it is wanted. Resolves to the count of bytes. */
  async pour(chunks: AsyncIterable<string | Uint8Array> | Iterable<string>): Promise<number> {
    let bytes = 0;
    for await (const chunk of chunks) {
      if (this.#stdout.isTerminal) this.progress.clear();
      this.#stdout.write(chunk);
      if (!(await this.isWanted())) break;
      bytes += Buffer.byteLength(chunk);
    }
    return bytes;
  }

  /** A reader that left is no failure. A full disk under a redirection is one: a cap is lost. */
  async flush(): Promise<void> {
    await this.#stdout.flush();
    const cause = this.#stdout.error;
    if (!cause || ['EPIPE', 'ECONNRESET'].includes(systemCodeOf(cause) ?? '')) return;
    const problem = `Cannot write to standard output: ${messageOf(cause)}.`;
    throw new WaybillError('OUTPUT_FAILED', problem, { cause });
  }

  #write(outlet: SafeStream, lines: readonly Line[]): void {
    if (lines.length === 0) return;
    this.progress.clear();
    outlet.write(lines.map((line) => `${render(line, outlet.hasColour)}\n`).join(''));
  }
}
