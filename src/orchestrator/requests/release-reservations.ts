import type { Journal, UploadRecord } from '../../journal/journal.js';
import type { UploadContext } from '../../machine/context.js';
import type { GridServer } from '../../storage/grid-server.js';
import { requestOnce } from '../../storage/retry.js';
import { deriveServerSecrets } from '../../storage/server-secrets.js';
import { StorageError } from '../../storage/storage-error.js';
import { restore } from '../loop/recorder.js';
import type { Services } from '../services.js';

/** What came of releasing the reservations that finished uploads had left behind. */
export interface ReleaseResult {
  /** The servers on which reservations were released. */
  readonly released: readonly string[];
  /** The servers that have reservations and still cannot be reached. */
  readonly unreachable: readonly string[];
}

/**
 * Releases what finished uploads left on servers that were away at the time. A finished upload
 * takes no more events, so these requests are not journalled. Each server gets one try.
 */
export async function releaseReservations(
  services: Services,
  journal: Journal,
  signal: AbortSignal,
): Promise<ReleaseResult> {
  const uploads = (await journal.listUnreleased()).filter(({ pruned }) => !pruned);
  const released: string[] = [];
  const unreachable: string[] = [];
  const releaseOn = async (server: GridServer): Promise<void> => {
    const pending = uploads.filter(({ summary }) => summary.unreleased.includes(server.id));
    try {
      for (const upload of pending) {
        await abortShares(services, server, await contextOf(journal, upload), signal);
        await journal.markReleased(upload.id, server.id);
      }
      if (pending.length > 0) released.push(server.id);
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
      unreachable.push(server.id);
    }
  };
  await Promise.all(services.grid.servers.map(releaseOn));
  return { released: released.sort(), unreachable: unreachable.sort() };
}

async function contextOf(journal: Journal, { id }: UploadRecord): Promise<UploadContext> {
  return (await restore(journal, await journal.claim(id))).upload.context;
}

async function abortShares(
  services: Services,
  { id, storage }: GridServer,
  { storageIndex, shareBytes, servers, terms, departed }: UploadContext,
  signal: AbortSignal,
): Promise<void> {
  if (storageIndex === null) return;
  const secrets = deriveServerSecrets(services.secrets().secret, storageIndex, storage.traits);
  const limits = { clock: services.clock, timeoutMs: services.pacing.timeoutMs, signal };
  // The state forgets the reservations of a server that left the grid, so any share may be one.
  const shares = departed.includes(id)
    ? Array.from({ length: terms.total }, (_, share) => share)
    : (servers.find((view) => view.id === id)?.reservations ?? []).map(({ share }) => share);
  for (const share of shares) {
    const partial = { storageIndex, share, shareBytes, secrets };
    await requestOnce(limits, (call) => storage.abort(partial, call));
  }
}
