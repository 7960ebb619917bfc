/** Content that can be read at any position, any number of times. */
export interface ByteSource {
  readonly size: number;
  /** Reads into the buffer from a position. Resolves to the count read, 0 only at the end. */
  read(into: Uint8Array, position: number): Promise<number>;
  close?(): Promise<void>;
}
