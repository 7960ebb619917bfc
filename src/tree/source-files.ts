import { constants, type BigIntStats } from 'node:fs';
import { lstat, open } from 'node:fs/promises';
import { sleep, type Clock } from '../base/clock.js';
import { withRetries } from '../storage/retry.js';
import type { Attributes } from './listing.js';
import { readError } from './tree-errors.js';

/** How long a file's time can stand still: a tick of the kernel's clock, or on FAT two seconds. */
const FINE_GRAIN_MS = 25;
const COARSE_GRAIN_MS = 2025;
/** A path can have become a link or a pipe since it was looked at. */
const READ_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

/** Runs a system call on a path, and names the path in its error. */
export function reading<T>(path: Buffer, call: Promise<T>): Promise<T> {
  return call.catch((error: unknown) => Promise.reject(readError(path, error)));
}

/** Repeats a read that ran out of descriptors or memory, which the uploads free as they end. */
export function retryAtLimit<T>(clock: Clock, read: () => Promise<T>): Promise<T> {
  return withRetries({ clock, timeoutMs: Infinity }, read);
}

export function lstatSource(path: Buffer): Promise<BigIntStats> {
  return reading(path, lstat(path, { bigint: true }));
}

export function attributesOf({ mtimeNs, mode }: BigIntStats): Attributes {
  return { mtime: Number(mtimeNs / 1000n) / 1e6, st_mode: Number(mode) };
}

/**
 * Waits until a further write would show in the file's times. Were a file read sooner after its
 * last change, it could change again and look the same to every later run.
 */
export async function waitForTimestampTick(
  clock: Clock,
  { ctimeNs, ctimeMs }: BigIntStats,
  signal: AbortSignal,
): Promise<void> {
  const grainMs = ctimeNs % 1_000_000_000n === 0n ? COARSE_GRAIN_MS : FINE_GRAIN_MS;
  const waitMs = Math.min(grainMs, Number(ctimeMs) + grainMs - clock.now());
  if (waitMs > 0) await sleep(clock, waitMs, signal);
}

/** The content of a file, or undefined if it is longer than so many bytes. */
export async function readUpTo(path: Buffer, mostBytes: number): Promise<Buffer | undefined> {
  const chunks = [];
  let bytes = 0;
  for await (const chunk of readChunks(path, mostBytes + 1)) {
    bytes += chunk.length;
    if (bytes > mostBytes) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export async function* readChunks(path: Buffer, chunkBytes: number): AsyncGenerator<Buffer> {
  const file = await reading(path, open(path, READ_FLAGS));
  try {
    for (;;) {
      const { buffer, bytesRead } = await reading(path, file.read(Buffer.alloc(chunkBytes)));
      if (bytesRead === 0) return;
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await file.close();
  }
}
