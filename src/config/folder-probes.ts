import { stat } from 'node:fs/promises';
import { systemClock } from '../base/clock.js';
import { ignoreError } from '../base/ignore-error.js';
import type { FolderFacts } from '../storage/folder/set-up-folder.js';
import type { NamedEntry } from './server-entry.js';

/**
 * How long to wait for a folder's marker. A sleeping disk may need longer, but every command would
 * wait that long for a dead disk.
 */
const IDENTITY_TIMEOUT_MS = 3_000;
const DEVICE_TIMEOUT_MS = 300;

const TIMED_OUT = Symbol('stalled');

/** Reads a folder's identity. Returns undefined if it has no marker or does not answer in time. */
export async function probeIdentity(path: string): Promise<string | undefined> {
  const { readFolderIdentity } = await import('../storage/folder/folder-marker.js');
  const identity = await withTimeout(IDENTITY_TIMEOUT_MS, readFolderIdentity(path));
  return identity === TIMED_OUT ? undefined : identity;
}

/** Like `probeIdentity`, with the size of the folder's disk. */
export async function probeFolder(path: string): Promise<FolderFacts | undefined> {
  const { inspectLocalFolder } = await import('../storage/folder/local-setup.js');
  const facts = await withTimeout(IDENTITY_TIMEOUT_MS, inspectLocalFolder(path));
  return facts === TIMED_OUT ? undefined : facts;
}

/**
 * Reads the identities of several folders, by path. It reads one at a time and stops at the first
 * time-out, because each hung read blocks one of Node's four file threads.
 */
export async function probeIdentities(
  paths: readonly string[],
): Promise<{ found: Map<string, string>; hasStalled: boolean }> {
  const { readFolderIdentity } = await import('../storage/folder/folder-marker.js');
  const found = new Map<string, string>();
  for (const path of paths) {
    const identity = await withTimeout(DEVICE_TIMEOUT_MS, readFolderIdentity(path));
    if (identity === TIMED_OUT) return { found, hasStalled: true };
    if (identity !== undefined) found.set(path, identity);
  }
  return { found, hasStalled: false };
}

/** Returns a warning for each device that holds more than one folder server. */
export async function sharedDeviceWarnings(entries: readonly NamedEntry[]): Promise<string[]> {
  const folders = entries.filter(({ kind, options }) => kind === 'folder' && !options.draining);
  if (folders.length < 2) return [];
  const byDevice = new Map<bigint, string[]>();
  // Stop at the first time-out, because each hung call blocks one of Node's file threads.
  for (const { id, address } of folders) {
    const stats = await withTimeout(DEVICE_TIMEOUT_MS, stat(address, { bigint: true }));
    if (stats === TIMED_OUT) break;
    if (stats) byDevice.set(stats.dev, [...(byDevice.get(stats.dev) ?? []), id]);
  }
  return [...byDevice.values()]
    .filter((ids) => ids.length > 1)
    .map(
      (ids) =>
        `The folder servers ${ids.join(', ')} share a device: one disk holds them all, and if it ` +
        'fails they are lost together.',
    );
}

/** Resolves to the work's result, to undefined if it fails, or to `TIMED_OUT`. */
function withTimeout<T>(
  waitMs: number,
  work: Promise<T>,
): Promise<T | undefined | typeof TIMED_OUT> {
  return new Promise((resolve) => {
    // After a blocked event loop, the timer fires before a result that is ready. Waiting one more
    // turn lets the result win.
    const cancel = systemClock.after(waitMs, () => systemClock.after(0, () => resolve(TIMED_OUT)));
    void work.catch(ignoreError).then((result) => {
      cancel();
      resolve(result);
    });
  });
}
