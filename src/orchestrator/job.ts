import type { UploadSecrets } from '../journal/journal.js';
import type { Request } from '../machine/requests.js';
import type { Call } from '../storage/storage-server.js';
import type { ShareEncoder } from '../transfer/share-encoder.js';

/** Where an upload's shares come from: a source and its key, or other shares. */
export interface Job {
  prepare(run: JobHost): Promise<Preparation>;
  /** After `prepare`. Always the same encoder. */
  encoder(): ShareEncoder;
  /** Checks the whole source, and gives the caps. */
  seal(): Promise<UploadSecrets>;
  /** Call this once the host's signal has aborted. */
  close(): Promise<void>;
}

export interface Preparation {
  readonly size: number;
  /** Null if the cap, among the secrets, holds the content. */
  readonly storageIndex: Uint8Array | null;
  readonly shareBytes: number;
  readonly secrets?: UploadSecrets;
}

/** What a job may ask of the run that it serves. */
export interface JobHost {
  readonly signal: AbortSignal;
  /** Waits until the process has room for a file of this size. */
  admit(size: number): Promise<void>;
  onRead(bytes: number, size: number): void;
  /** The good shares that a server has told the chart of. */
  holdings(server: string): readonly number[];
  /** Reads from a share, on the record. */
  read(request: ReadRequest, call: Call): Promise<Uint8Array>;
}

export type ReadRequest = Extract<Request, { offset: number }> & { readonly op: 'read' };
