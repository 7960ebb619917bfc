import * as z from 'zod/mini';
import {
  AMOUNT,
  expecting,
  FLAG,
  FUNCTION,
  JSON_VALUE,
  optionsOf,
  SIGNAL,
  TEXT,
  validate,
  wholeNumber,
} from '../base/validate.js';
import { checkAttributes } from './catalogue/names.js';

const TIME = z.number('a time in milliseconds').check(z.gte(0, 'a time in milliseconds'));
const STRING = z.string('a string');
const CONDITIONS = { ifAbsent: FLAG, onlyIf: FUNCTION };
const ATTRIBUTES = expecting(
  'an object or a function',
  (value) => value !== null && /^(object|function)$/.test(typeof value),
);

const OPTIONS = {
  openVault: optionsOf({
    key: TEXT,
    takeOver: FLAG,
    force: FLAG,
    onIncomplete: FUNCTION,
    acceptRollback: FLAG,
    readOnly: FLAG,
    at: TIME,
  }),
  put: optionsOf({
    ...CONDITIONS,
    signal: SIGNAL,
    attributes: ATTRIBUTES,
    label: TEXT,
    verify: FLAG,
    segmentSize: wholeNumber(1),
    onUpload: FUNCTION,
  }),
  copy: optionsOf({ ...CONDITIONS, signal: SIGNAL, attributes: JSON_VALUE }),
  delete: optionsOf({ onlyIf: FUNCTION, signal: SIGNAL }),
  undelete: optionsOf({ at: TIME, signal: SIGNAL }),
  list: optionsOf({ after: STRING }),
  browse: optionsOf({ after: STRING, delimiter: STRING }),
  gc: optionsOf({ graceMs: AMOUNT, dryRun: FLAG, repack: FLAG, signal: SIGNAL }),
  salvage: optionsOf({ dryRun: FLAG, signal: SIGNAL }),
};

export function checkVaultOptions(call: keyof typeof OPTIONS, options: object): void {
  validate(`the options of ${call}`, options, OPTIONS[call]);
  if ('attributes' in options && typeof options.attributes === 'object') {
    checkAttributes(options.attributes);
  }
}
