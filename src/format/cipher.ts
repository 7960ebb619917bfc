import { createCipheriv } from 'node:crypto';

const AES_BLOCK_BYTES = 16;

/** A position in a file's key stream. Encrypting and decrypting are the same operation. */
export interface Cipher {
  /** Transforms the next bytes into new memory. */
  update(bytes: Uint8Array): Uint8Array;
}

/**
 * An AES-128-CTR cipher positioned at a file offset. The counter is zero at the file's first byte.
 */
export function cipherAt(key: Uint8Array, offset: number): Cipher {
  const counter = Buffer.alloc(AES_BLOCK_BYTES);
  counter.writeBigUInt64BE(BigInt(Math.floor(offset / AES_BLOCK_BYTES)), 8);
  const cipher = createCipheriv('aes-128-ctr', key, counter);
  cipher.update(new Uint8Array(offset % AES_BLOCK_BYTES));
  return cipher;
}
