/** The largest segment of a pack. Reading one member costs whole segments, so they are small. */
export const PACK_SEGMENT_SIZE = 128 * 1024;
