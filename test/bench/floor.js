/* The work that no 3-of-10 upload can skip, done by one thread with nothing around it. */
import { createCipheriv, createHash, randomBytes } from 'node:crypto';
import { closeSync, fsyncSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { mkdir, open, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { MIB, secondsOf } from './scratch.js';

const TEN = [...Array(10).keys()];

/** Seconds to hash, encrypt and durably write 256 MiB. The erasure code counts as free. */
export function largeFileFloor(scratch) {
  const segment = randomBytes(MIB);
  const block = segment.subarray(0, Math.ceil(MIB / 3));
  // The key, the whole ciphertext and the segment; then each block.
  const hashed = [segment, segment, segment, ...TEN.map(() => block)];
  const cipher = createCipheriv('aes-128-ctr', randomBytes(16), randomBytes(16));
  const eachSegment = (work) => Array.from({ length: 256 }, () => void work());
  return secondsOf(() => {
    eachSegment(() => hashed.map((bytes) => createHash('sha256').update(bytes).digest()));
    eachSegment(() => cipher.update(segment));
    const shares = TEN.map(() => openSync(scratch.path(), 'w'));
    eachSegment(() => shares.map((share) => writeSync(share, block)));
    shares.forEach((share) => (fsyncSync(share), closeSync(share)));
  });
}

/** Files a second, each as ten shares that are written, synced, renamed and synced again. */
export async function smallFileFloor(scratch, files = 500) {
  const root = scratch.path();
  const share = randomBytes(6000);
  mkdirSync(root);
  const synced = async (path, bytes) => {
    const file = await open(path, bytes ? 'w' : 'r');
    if (bytes) await file.write(bytes);
    await file.sync().finally(() => file.close());
  };
  const names = Array(files * 10).keys();
  const writer = async () => {
    for (const name of names) {
      const directory = join(root, String(name));
      await mkdir(directory);
      await synced(join(directory, 'partial'), share);
      await rename(join(directory, 'partial'), join(directory, 'whole'));
      await synced(directory);
    }
  };
  return files / (await secondsOf(() => Promise.all(Array.from({ length: 32 }, writer))));
}
