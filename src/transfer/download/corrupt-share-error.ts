import { WaybillError } from '../../errors.js';

/** The part of a share that is at fault. */
export type SharePart =
  | 'header'
  | 'block'
  | 'ciphertext-tree'
  | 'block-tree'
  | 'share-tree'
  | 'extension-block'
  | 'truncation';

const PART_MESSAGES: Record<SharePart, string> = {
  header: 'its header does not fit the file',
  block: 'a block does not match its hash',
  'ciphertext-tree': 'its ciphertext hash tree does not match the cap',
  'block-tree': 'its block hash tree does not match the cap',
  'share-tree': 'its share hashes do not match the cap',
  'extension-block': 'its extension block does not match the cap',
  truncation: 'it is cut short',
};

/** A server returned bytes that do not match the cap. */
export class CorruptShareError extends WaybillError {
  override name = 'CorruptShareError';
  readonly part: SharePart;

  constructor(part: SharePart) {
    super('CORRUPT_SHARE', `The share is corrupt: ${PART_MESSAGES[part]}.`);
    this.part = part;
  }
}
