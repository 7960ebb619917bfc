/** All that decides the shape of a file's shares. */
export interface Encoding {
  readonly size: number;
  readonly needed: number;
  readonly total: number;
  readonly segmentSize: number;
}

/** How a file is cut up. Its `segmentSize` is the one in use, a multiple of `needed`. */
export interface Segmentation extends Encoding {
  readonly segmentCount: number;
  readonly blockBytes: number;
  /** The last segment, without its padding. */
  readonly tailBytes: number;
  readonly tailBlockBytes: number;
}
