/** The shares of one file, as streams that can start anywhere. */
export interface ShareEncoder {
  /**
   * Starts reading a share at an offset. Cursors that are close together share one pass over the
   * source; one that lags or idles is moved to a pass of its own, so it never holds up the rest.
   */
  open(share: number, offset: number): ShareCursor;

  /**
   * The hash of the extension block, which completes the cap. It resolves only once this encoder
   * has read and checked every segment, whatever an earlier one had sent.
   */
  finish(): Promise<Uint8Array>;

  /** Stops all work, and fails the reads in progress. It leaves the source open. */
  close(): Promise<void>;
}

/** A position in a share, which only moves forward. */
export interface ShareCursor {
  /**
   * The next `length` bytes. A chunk is lent until the one after it is asked for. The memory of a
   * chunk that is still on loan when the cursor closes is never used again, because a write that
   * was given up on may yet read it.
   */
  read(length: number): AsyncIterable<Uint8Array>;
  close(): void;
}

/** Keeps an upload's hashes between processes, to spare a resume work. It may lose its tail. */
export interface Checkpoints {
  load(): Promise<readonly Uint8Array[]>;
  save(record: Uint8Array): void;
}
