import { setFlagsFromString } from 'node:v8';

/** A smaller tree is done before its heap has grown, and would only pay for more collections. */
const MIN_FILES = 30_000;

let isLimited = false;

/**
 * The entries of a large tree or catalogue live just long enough to reach V8's old generation, which
 * may grow to four times its live size. Limiting that takes about 90 MiB off the peak. It applies to
 * the whole process, so only the command does it, and never the library.
 */
export function limitHeapGrowth(filesSoFar = Infinity): void {
  if (isLimited || filesSoFar < MIN_FILES) return;
  isLimited = true;
  setFlagsFromString('--heap-growing-percent=50');
}
