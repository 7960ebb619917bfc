import type { OutputStream, Io } from '../io.js';

const DEFAULT_COLUMNS = 80;

/** Wraps a standard stream. A write error is stored, and never thrown. */
export class SafeStream {
  readonly isTerminal: boolean;
  readonly hasColour: boolean;
  readonly #stream: OutputStream;
  #written = Promise.resolve();
  #error: Error | undefined;

  constructor(stream: OutputStream, env: Io['env']) {
    this.#stream = stream;
    this.isTerminal = stream.isTTY === true && env.TERM !== 'dumb';
    this.hasColour = this.isTerminal && !env.NO_COLOR;
    stream.on('error', (error) => (this.#error ??= error));
  }

  get columns(): number {
    return this.#stream.columns || DEFAULT_COLUMNS;
  }

  /** The first write error. Later writes are dropped. */
  get error(): Error | undefined {
    return this.#error;
  }

  write(data: string | Uint8Array): void {
    if (this.#error) return;
    this.#written = new Promise((resolve) => {
      this.#stream.write(data, (error) => {
        this.#error ??= error ?? undefined;
        resolve();
      });
    });
  }

  /** Stops waiting for what has been written so far. */
  abandon(): void {
    this.#written = Promise.resolve();
  }

  /** Resolves when all writes so far have been flushed or have failed. */
  flush(): Promise<void> {
    return this.#written;
  }
}
