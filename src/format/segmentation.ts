/** The parameters that determine the layout of a file's shares. */
export interface Encoding {
  readonly size: number;
  readonly needed: number;
  readonly total: number;
  readonly segmentSize: number;
}

/** How a file is split into segments. `segmentSize` is the actual size, a multiple of `needed`. */
export interface Segmentation extends Encoding {
  readonly segmentCount: number;
  readonly blockBytes: number;
  /** The length of the last segment, without its padding. */
  readonly tailBytes: number;
  readonly tailBlockBytes: number;
}
