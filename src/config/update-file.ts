import { randomUUID } from 'node:crypto';
import { mkdir, readdir, realpath, rename, rm, rmdir, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { sleep, systemClock } from '../base/clock.js';
import { ignoreErrorCodes, syncDirectory } from '../base/fs.js';
import { messageOf, systemCodeOf, WaybillError } from '../errors.js';

const STALE_LOCK_MS = 5_000;
const LOCK_TIMEOUT_MS = 30_000;
const RETRY_MS = 15;

/**
 * Replaces a file with the bytes that `revise` returns, if any. The replacement is atomic and
 * durable, and only the owner can read it. No other update can happen between `revise` and the
 * replacement.
 *
 * The lock is a folder that holds one file, the holder's draft of the new content. Breaking a stale
 * lock deletes that draft. A holder that was only slow then has nothing to rename, and starts
 * again.
 */
export async function updateFile(
  path: string,
  revise: () => Promise<Uint8Array | undefined>,
): Promise<void> {
  try {
    await makeFolder(dirname(path));
    // Write to a symbolic link's target, so that the link survives.
    const target = (await ignoreErrorCodes(realpath(path), 'ENOENT')) ?? path;
    const lock = `${target}.lock`;
    for (const giveUpAt = systemClock.now() + LOCK_TIMEOUT_MS; systemClock.now() < giveUpAt;) {
      const draft = await takeLock(lock);
      if (draft !== undefined && (await replace(target, draft, revise))) return;
      await breakIfStale(lock);
      await sleep(systemClock, RETRY_MS * (1 + systemClock.random()));
    }
    throw new Error(`other processes keep taking ${lock}`);
  } catch (cause) {
    if (cause instanceof WaybillError) throw cause;
    throw new WaybillError(
      'INVALID_CONFIG',
      `Cannot write ${path}: ${messageOf(cause)}. Check its folder's permissions and free space.`,
      { cause },
    );
  }
}

/** Tries to take the lock. Returns the path of the draft, or undefined if the lock is held. */
async function takeLock(lock: string): Promise<string | undefined> {
  const name = randomUUID();
  const candidate = join(dirname(lock), `.${basename(lock)}-${name}`);
  await mkdir(candidate, { mode: 0o700 });
  try {
    await writeFile(join(candidate, name), '', { mode: 0o600 });
    const renamed = rename(candidate, lock).then(() => join(lock, name));
    return await ignoreErrorCodes(renamed, 'ENOTEMPTY', 'EEXIST', 'EPERM');
  } finally {
    await rm(candidate, { recursive: true, force: true });
  }
}

/**
 * Writes the draft and renames it over the target. Returns false if the lock was broken meanwhile.
 */
async function replace(
  target: string,
  draft: string,
  revise: () => Promise<Uint8Array | undefined>,
): Promise<boolean> {
  try {
    const bytes = await revise();
    if (bytes === undefined) return true;
    await writeFile(draft, bytes, { flag: 'r+', flush: true });
    await rename(draft, target);
    await syncFolder(dirname(target));
    return true;
  } catch (error) {
    if (systemCodeOf(error) === 'ENOENT') return false;
    throw error;
  } finally {
    await rm(draft, { force: true });
    await removeIfEmpty(dirname(draft));
  }
}

async function breakIfStale(lock: string): Promise<void> {
  for (const name of (await ignoreErrorCodes(readdir(lock), 'ENOENT')) ?? []) {
    const stats = await ignoreErrorCodes(stat(join(lock, name)), 'ENOENT');
    if (stats && Math.abs(systemClock.now() - stats.mtimeMs) > STALE_LOCK_MS) {
      await rm(join(lock, name), { force: true });
    }
  }
  await removeIfEmpty(lock);
}

async function removeIfEmpty(folder: string): Promise<void> {
  await ignoreErrorCodes(rmdir(folder), 'ENOENT', 'ENOTEMPTY', 'EEXIST');
}

async function makeFolder(folder: string): Promise<void> {
  // On Windows, mkdir fails on a drive's root even though that exists.
  if (dirname(folder) === folder) return;
  const topmost = await mkdir(folder, { recursive: true, mode: 0o700 });
  if (topmost === undefined) return;
  for (let made = folder; made.length >= topmost.length; made = dirname(made)) {
    await syncFolder(dirname(made));
  }
}

/** Syncs a folder, unless it is unreadable, which makes that impossible. */
async function syncFolder(folder: string): Promise<void> {
  await ignoreErrorCodes(syncDirectory(folder), 'EACCES');
}
