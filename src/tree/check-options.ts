import * as z from 'zod/mini';
import { AMOUNT, FLAG, TEXT, validate, wholeNumber } from '../base/validate.js';
import type { GetTreeOptions, ReadTreeOptions, TreeSourceOptions } from './options.js';
import type { TreeEntry } from './results.js';

const DIRECTORY = z.string('a path').check(z.minLength(1, 'a path that is not empty'));
const PATTERNS = 'a list of patterns';

// Unknown options are ignored, so that one object can serve several calls.
const PUT_OPTIONS = z.partial(
  z.object(
    {
      exclude: z.array(z.string(PATTERNS), PATTERNS),
      confirmAfterMs: AMOUNT,
      excludeCaches: FLAG,
      oneFileSystem: FLAG,
      force: FLAG,
      label: TEXT,
      pack: FLAG,
      verify: FLAG,
      allowEmpty: FLAG,
      withTotal: FLAG,
    },
    'an object',
  ),
);
const READ_OPTIONS = z.partial(z.object({ maxEntries: AMOUNT, maxBytes: AMOUNT }, 'an object'));
const GET_OPTIONS = z.partial(z.object({ owners: FLAG }, 'an object'));
const CAP_OR_ENTRY = z.union(
  [
    z.string(),
    z.object({
      cap: z.string(),
      mode: z.nullable(wholeNumber(0)),
      mtimeMs: z.nullable(z.number()),
      owner: z.nullable(z.object({ uid: wholeNumber(0), gid: wholeNumber(0) })),
    }),
  ],
  'a cap, or an entry of a tree',
);

export function checkDirectory(directory: string): void {
  validate('The directory', directory, DIRECTORY);
}

export function checkPutOptions(options: TreeSourceOptions): void {
  validate('the options of putTree', options, PUT_OPTIONS);
}

export function checkReadOptions(options: ReadTreeOptions): void {
  validate('the options', options, READ_OPTIONS);
}

export function checkGetArguments(tree: string | TreeEntry, options: GetTreeOptions): void {
  validate('The tree', tree, CAP_OR_ENTRY);
  validate('the options', options, GET_OPTIONS);
}
