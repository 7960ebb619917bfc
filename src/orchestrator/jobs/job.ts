import type { VerifyCap } from '../../format/cap.js';
import type { UploadSecrets } from '../../journal/journal.js';
import type { ServerRequest } from '../../machine/requests.js';
import type { Call } from '../../storage/storage-server.js';
import type { ShareEncoder } from '../../transfer/share-encoder.js';

/** Where an upload's shares come from: a source and its key, or other shares. */
export interface Job {
  prepare(run: JobHost): Promise<Preparation>;
  /** After `prepare`. Always the same encoder. */
  encoder(): ShareEncoder;
  /** After `prepare`. It may have to encode the whole source. */
  verifyCap(): Promise<VerifyCap>;
  /** Checks the whole source, and gives the caps. */
  finishEncoding(): Promise<UploadSecrets>;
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

/** What a job may ask of the loop that runs it. */
export interface JobHost {
  readonly signal: AbortSignal;
  /** Waits until the process has room for a file of this size. */
  admit(size: number): Promise<void>;
  onRead(bytes: number, size: number): void;
  /** The good shares that a server has listed. */
  holdings(server: string): readonly number[];
  /** Reads from a share. The request and its answer are journalled. */
  read(request: ReadRequest, call: Call): Promise<Uint8Array>;
}

export type ReadRequest = Extract<ServerRequest, { offset: number }> & { readonly op: 'read' };
