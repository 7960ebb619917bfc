import { createHash } from 'node:crypto';
import { WaybillError } from '../../errors.js';
import { unicodeEscape } from '../plain-text.js';

/*
 * An export is a header, a line for each event, and a closing line. Each is a JSON object in ASCII
 * whose last field is its hash: SHA-256 over the hash of the line before, and then the line itself
 * as far as that field. docs/post-mortems.md is the specification.
 */

export const EXPORT_FORMAT = 'waybill-export';
export const EXPORT_VERSION = 1;
export const RUN_EXPORT_FORMAT = 'waybill-run-export';
export const RUN_EXPORT_VERSION = 1;

const HASH_SUFFIX_LENGTH = hashSuffix('0'.repeat(64)).length;

/** An export that is damaged or cannot be read. */
export class ExportError extends WaybillError {
  override name = 'ExportError';
  /** The number of the faulty line, counting from 1. */
  readonly line: number;

  constructor(line: number, problem: string, advice = 'Export the upload again.') {
    super('INVALID_EXPORT', `Line ${line} of the export: ${problem}. ${advice}`);
    this.line = line;
  }
}

/** Makes or checks the lines of one export, in order. */
export class HashChain {
  #hash = '';

  /**
   * Serialises the next line, with its hash. It is pure ASCII, so re-encoding cannot change it and
   * a terminal cannot act on it.
   */
  serialize(fields: object): string {
    const body = JSON.stringify(fields)
      .replace(/[^ -~]/g, unicodeEscape)
      .slice(0, -1);
    return `${body}${this.#extend(body)}\n`;
  }

  /** Whether the next line has the right hash. */
  verify(line: string): boolean {
    return line.endsWith(this.#extend(line.slice(0, -HASH_SUFFIX_LENGTH)));
  }

  #extend(body: string): string {
    this.#hash = createHash('sha256')
      .update(this.#hash + body)
      .digest('hex');
    return hashSuffix(this.#hash);
  }
}

function hashSuffix(hash: string): string {
  return `,"hash":"${hash}"}`;
}
