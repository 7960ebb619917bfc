import type { Readable, Writable } from 'node:stream';

/** A stream that may be a terminal. */
export type OutputStream = Writable & { readonly isTTY?: boolean; readonly columns?: number };

/** The streams, environment and signal that a command takes from its process. */
export interface Io {
  /** This is a function, because opening standard input takes time and few commands need it. */
  readonly stdin: () => Readable;
  readonly stdout: OutputStream;
  readonly stderr: OutputStream;
  readonly env: Readonly<Record<string, string | undefined>>;
  /** Aborts at Ctrl-C or SIGTERM. */
  readonly signal: AbortSignal;
}
