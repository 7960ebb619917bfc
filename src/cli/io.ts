import type { Readable, Writable } from 'node:stream';

/** A stream that may be a terminal. */
export type Channel = Writable & { readonly isTTY?: boolean; readonly columns?: number };

/** All that a command takes from its process. */
export interface Io {
  /** A function, because merely opening standard input has a cost. */
  readonly stdin: () => Readable;
  readonly stdout: Channel;
  readonly stderr: Channel;
  readonly env: Readonly<Record<string, string | undefined>>;
  /** Ctrl-C. */
  readonly signal: AbortSignal;
}
