/** File systems allocate in blocks of this size, or a multiple of it. */
const BLOCK_BYTES = 4096;
const ZEROS = Buffer.alloc(BLOCK_BYTES);

/**
 * The parts of a chunk that must be written to a new file, as `[start, end]`. The rest is zeros up
 * to the edges of blocks, and can stay a hole. `position` is the chunk's place in the file.
 */
export function dataRanges(chunk: Uint8Array, position: number): [number, number][] {
  const ranges: [number, number][] = [];
  for (let start = 0; start < chunk.length;) {
    const end = Math.min(chunk.length, start + BLOCK_BYTES - ((position + start) % BLOCK_BYTES));
    if (chunk[start] !== 0 || ZEROS.compare(chunk, start, end, 0, end - start) !== 0) {
      const last = ranges.at(-1);
      if (last?.[1] === start) last[1] = end;
      else ranges.push([start, end]);
    }
    start = end;
  }
  return ranges;
}
