/*
 * A recovery key is 25 bytes in base32: a version, a secret of 20 bytes, and the first 4 bytes of
 * the SHA-256 of those. Everything else that a vault needs is derived from the secret.
 */
import { createHash, createHmac, randomBytes } from 'node:crypto';
import { WaybillError } from '../../errors.js';
import { fromBase32, toBase32 } from '../../format/base32.js';
import { STORAGE_INDEX_BYTES } from '../../format/hashes.js';

const VERSION = 1;
const SECRET_BYTES = 20;
const CHECKSUM_BYTES = 4;
const KEY_CHARACTERS = 40;

/** What a recovery key stands for. */
export interface VaultSecrets {
  /** The key in its usual spelling. */
  readonly key: string;
  /** Names the vault's records on the servers. It is no secret. */
  readonly id: string;
  /** Names the records that keep room free for the head. */
  readonly reserveId: string;
  readonly recordKey: Uint8Array;
  readonly convergence: Uint8Array;
  /** The secrets of the records' leases and write permission are derived from it. */
  readonly serverSecret: Uint8Array;
}

export function newRecoveryKey(): string {
  const body = Buffer.concat([Buffer.of(VERSION), randomBytes(SECRET_BYTES)]);
  return inGroups(toBase32(Buffer.concat([body, checksumOf(body)])));
}

/** Accepts any case, and any spaces or hyphens. No error repeats any of the text. */
export function parseRecoveryKey(typed: string): VaultSecrets {
  const text = typed.toLowerCase().replace(/[\s\p{Pd}]/gu, '');
  if (text.length !== KEY_CHARACTERS) {
    throw mistyped(`it has ${text.length} characters, and not ${KEY_CHARACTERS}`);
  }
  const bytes = fromBase32(text);
  if (!bytes) throw mistyped('it may only have the letters a to z and the digits 2 to 7');
  const body = bytes.subarray(0, -CHECKSUM_BYTES);
  if (!checksumOf(body).equals(bytes.subarray(-CHECKSUM_BYTES))) {
    throw mistyped('its checksum does not match');
  }
  if (body[0] !== VERSION) {
    throw new WaybillError(
      'VAULT_TOO_NEW',
      'This key was made by a newer Waybill. Upgrade to use it.',
    );
  }
  const derive = (purpose: string): Buffer =>
    createHmac('sha256', body.subarray(1)).update(`waybill vault ${purpose} v1`).digest();
  return {
    key: inGroups(text),
    id: toBase32(derive('id').subarray(0, STORAGE_INDEX_BYTES)),
    reserveId: toBase32(derive('reserve').subarray(0, STORAGE_INDEX_BYTES)),
    recordKey: derive('records'),
    convergence: derive('convergence'),
    serverSecret: derive('servers'),
  };
}

function checksumOf(body: Uint8Array): Buffer {
  return createHash('sha256').update(body).digest().subarray(0, CHECKSUM_BYTES);
}

function inGroups(text: string): string {
  return text.replace(/.{5}(?=.)/g, '$&-');
}

function mistyped(reason: string): WaybillError {
  return new WaybillError(
    'INVALID_KEY',
    `This recovery key has a typo: ${reason}. Check it against your copy.`,
  );
}
