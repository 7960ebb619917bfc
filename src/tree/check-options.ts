import * as z from 'zod/mini';
import { AMOUNT, FLAG, validate } from '../base/validate.js';
import type { PutTreeOptions, ReadTreeOptions } from './options.js';

const DIRECTORY = z.string('a path').check(z.minLength(1, 'a path that is not empty'));
const PATTERNS = 'a list of patterns';

// Unknown options are ignored, so that one object can serve several calls.
const PUT_OPTIONS = z.partial(
  z.object(
    {
      exclude: z.array(z.string(PATTERNS), PATTERNS),
      confirmAfterMs: AMOUNT,
      pack: FLAG,
      verify: FLAG,
      allowEmpty: FLAG,
    },
    'an object',
  ),
);
const READ_OPTIONS = z.partial(z.object({ maxEntries: AMOUNT, maxBytes: AMOUNT }, 'an object'));

export function checkDirectory(directory: string): void {
  validate('The directory', directory, DIRECTORY);
}

export function checkPutOptions(options: PutTreeOptions): void {
  validate('the options of putTree', options, PUT_OPTIONS);
}

export function checkReadOptions(options: ReadTreeOptions): void {
  validate('the options', options, READ_OPTIONS);
}
