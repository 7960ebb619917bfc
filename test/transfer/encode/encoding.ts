import { createCipheriv, createHash } from 'node:crypto';
import { formatCap } from '../../../src/format/cap.js';
import { geometryOf } from '../../../src/format/geometry.js';
import { bytesSource } from '../../../src/transfer/sources.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const CONVERGENCE = Buffer.alloc(32, 7);

/** Bytes that never repeat: the AES-128-CTR key stream under a key of sixteen `seed`s. */
export function noise(size, seed = 0) {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16));
  return cipher.update(Buffer.alloc(size));
}

export function sha256(bytes) {
  return createHash('sha256').update(bytes).digest('hex');
}

export function memoryCheckpoints(records = []) {
  return { records, load: async () => [...records], save: (record) => void records.push(record) };
}

/** A source that counts the bytes read from it. */
export function countingSource(content) {
  const inner = bytesSource(content);
  const source = {
    size: content.length,
    bytesRead: 0,
    read(into, position) {
      source.bytesRead += into.length;
      return inner.read(into, position);
    },
  };
  return source;
}

/** Runs the key pass, and returns the request for `encodePlaintext`. */
export async function prepare(codec, content, parameters, convergence = CONVERGENCE) {
  const { needed, total, segmentSize, version } = parameters;
  const encoding = { needed, total, segmentSize };
  const derived = await codec.deriveKey({ source: bytesSource(content), encoding, convergence });
  return {
    ...derived,
    source: countingSource(content),
    geometry: geometryOf({ ...encoding, size: content.length }, version),
    checkpoints: memoryCheckpoints(),
  };
}

export function capOf({ key, geometry: { needed, total, size } }, extensionHash) {
  return formatCap({ kind: 'CHK', key, extensionHash, needed, total, size });
}

export async function collect(chunks) {
  const copies = [];
  for await (const chunk of chunks) copies.push(Buffer.from(chunk));
  return Buffer.concat(copies);
}

/** Every share, read side by side. */
export function readShares(encoder, { total, shareBytes }) {
  return Promise.all(
    Array.from({ length: total }, async (_, share) => {
      const cursor = encoder.open(share, 0);
      const bytes = await collect(cursor.read(shareBytes));
      cursor.close();
      return bytes;
    }),
  );
}
