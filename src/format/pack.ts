/*
 * A pack is an ordinary file whose content is members laid end to end, with no index. A member is
 * its content under AES-128-GCM with a nonce of zeros, followed by the 16 bytes of the tag. Its key
 * is derived from its content, so no key ever encrypts two different contents.
 */
import { createCipheriv, createDecipheriv, createHmac, createSecretKey } from 'node:crypto';
import type { KeyObject } from 'node:crypto';
import { WaybillError } from '../errors.js';
import { KEY_BYTES, taggedHash } from './hashes.js';

/** The largest segment of a pack. Reading one member costs whole segments, so they are small. */
export const PACK_SEGMENT_SIZE = 128 * 1024;
/** A member is read and verified whole, in memory. */
export const MAX_MEMBER_BYTES = 4 * 2 ** 20;
export const MEMBER_TAG_BYTES = 16;

const CIPHER = 'aes-128-gcm';
const NONCE = new Uint8Array(12);

/** The secret from which the keys of members are derived. */
export function memberSecretOf(convergence: Uint8Array): KeyObject {
  return createSecretKey(taggedHash('waybill_pack_member_secret_v1', convergence));
}

export function memberKeyOf(secret: KeyObject, content: Uint8Array): Uint8Array {
  return createHmac('sha256', secret).update(content).digest().subarray(0, KEY_BYTES);
}

/** The ciphertext and the tag of a member. */
export function encryptMember(key: Uint8Array, content: Uint8Array): [Uint8Array, Uint8Array] {
  const cipher = createCipheriv(CIPHER, key, NONCE);
  const ciphertext = cipher.update(content);
  cipher.final();
  return [ciphertext, cipher.getAuthTag()];
}

/** Whether content is a member's, by the key and the tag of that member. It needs no pack. */
export function hasMemberTag(key: Uint8Array, tag: string, content: Uint8Array): boolean {
  return formatMemberTag(encryptMember(key, content)[1]) === tag;
}

/** A tag as a directory lists it. */
export function formatMemberTag(tag: Uint8Array): string {
  return Buffer.from(tag.buffer, tag.byteOffset, tag.length).toString('base64url');
}

/** The pack's hashes have verified the stored bytes, so a wrong tag means that the cap is wrong. */
export function decryptMember(key: Uint8Array, stored: Uint8Array): Uint8Array {
  const decipher = createDecipheriv(CIPHER, key, NONCE, { authTagLength: MEMBER_TAG_BYTES });
  decipher.setAuthTag(stored.subarray(-MEMBER_TAG_BYTES));
  const content = decipher.update(stored.subarray(0, -MEMBER_TAG_BYTES));
  try {
    decipher.final();
  } catch {
    throw new WaybillError(
      'INVALID_CAP',
      'This cap names a pack that is intact, but its key, offset or size fits no file in that ' +
        'pack. Check that it was copied exactly.',
    );
  }
  return content;
}
