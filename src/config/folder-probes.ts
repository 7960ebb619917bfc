import { stat } from 'node:fs/promises';
import { systemClock } from '../base/clock.js';
import type { NamedEntry } from './server-entry.js';

/** A sleeping disk may take longer to spin up, but every command would wait that long for a dead one. */
const IDENTITY_WAIT_MS = 3_000;
const DEVICE_WAIT_MS = 300;

const STALLED = Symbol('stalled');

/** The identity in a folder's marker. Undefined if it has none, or does not answer in time. */
export async function probeIdentity(path: string): Promise<string | undefined> {
  const { readFolderIdentity } = await import('../storage/folder/folder-marker.js');
  const identity = await within(IDENTITY_WAIT_MS, readFolderIdentity(path));
  return identity === STALLED ? undefined : identity;
}

/**
 * The identities of many folders, by path. They are read one at a time, and no further than the
 * first stall, because each stalled read ties up one of Node's few threads.
 */
export async function probeIdentities(
  paths: readonly string[],
): Promise<{ found: Map<string, string>; hasStalled: boolean }> {
  const { readFolderIdentity } = await import('../storage/folder/folder-marker.js');
  const found = new Map<string, string>();
  for (const path of paths) {
    const identity = await within(DEVICE_WAIT_MS, readFolderIdentity(path));
    if (identity === STALLED) return { found, hasStalled: true };
    if (identity !== undefined) found.set(path, identity);
  }
  return { found, hasStalled: false };
}

/** A warning for each device that several folder servers are on. */
export async function sharedDeviceWarnings(entries: readonly NamedEntry[]): Promise<string[]> {
  const folders = entries.filter(({ kind, options }) => kind === 'folder' && !options.draining);
  if (folders.length < 2) return [];
  const byDevice = new Map<bigint, string[]>();
  // One at a time, and no further than the first stall: each ties up one of Node's few threads.
  for (const { id, address } of folders) {
    const stats = await within(DEVICE_WAIT_MS, stat(address, { bigint: true }));
    if (stats === STALLED) break;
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

/** Undefined if the work fails. */
function within<T>(waitMs: number, work: Promise<T>): Promise<T | undefined | typeof STALLED> {
  return new Promise((resolve) => {
    // If the event loop was blocked, the timer fires before a result that is ready. So wait a turn.
    const cancel = systemClock.after(waitMs, () => systemClock.after(0, () => resolve(STALLED)));
    void work
      .catch(() => undefined)
      .then((result) => {
        cancel();
        resolve(result);
      });
  });
}
