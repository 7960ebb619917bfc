/* Tries the places of a new grid, before anything is made or marked. */
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { systemClock } from '../base/clock.js';
import { messageOf } from '../errors.js';
import { toBase32 } from '../format/base32.js';
import { requestOnce, withRetries } from '../storage/retry.js';
import { deriveServerSecrets } from '../storage/server-secrets.js';
import { StorageError } from '../storage/storage-error.js';
import type { Call, StorageServer } from '../storage/storage-server.js';
import { inspectSftpEntry } from './folder-places.js';
import { openStorage } from './open-storage.js';
import type { ParsedEntry } from './server-entry.js';

/** A disk may have to wake. */
const TIMEOUT_MS = 30_000;

export interface Trial {
  readonly entry: ParsedEntry;
  /** It is a folder that does not exist. */
  readonly isMissing?: boolean;
  /** Why it cannot be used. */
  readonly failure?: string;
  readonly warning?: string | undefined;
}

/** A folder is only looked at here, since it is tried when it is marked. */
export async function tryPlace(entry: ParsedEntry): Promise<Trial> {
  try {
    if (entry.kind === 'folder') return { entry, isMissing: !existsSync(entry.address) };
    if (entry.kind === 'sftp') return { entry, isMissing: !(await inspectSftpEntry(entry)).exists };
    const storage = await openStorage(entry);
    const warning = await tryRecord(storage).finally(() => storage.close());
    return { entry, warning: warning && `${entry.location} ${warning}` };
  } catch (error) {
    return { entry, failure: messageOf(error) };
  }
}

/** Lists, writes, reads and deletes, as a vault will. Resolves to a warning if there is one. */
async function tryRecord(storage: StorageServer): Promise<string | undefined> {
  const limits = { clock: systemClock, timeoutMs: TIMEOUT_MS };
  const send = <T>(request: (call: Call) => Promise<T>): Promise<T> =>
    withRetries(limits, () => requestOnce(limits, request));
  const name = { storageIndex: toBase32(randomBytes(16)), id: 1 };
  const secrets = deriveServerSecrets(randomBytes(32), name.storageIndex, storage.traits);
  const written = randomBytes(64);
  const { vaultRecords: records } = storage;
  await send((call) => storage.list(name.storageIndex, call));
  const { roomBytes } = await send((call) => storage.describe(call));
  if (roomBytes === 0) throw new StorageError('full', 'It is full or read-only.');
  if (!records) return undefined;

  await send((call) => records.write(name, written, secrets, call));
  const { bytes } = await send((call) => records.read(name, call));
  if (!bytes || !written.equals(bytes)) {
    throw new StorageError('permanent', 'It did not give back what it was given.');
  }
  return send((call) => records.delete(name, secrets, call)).then(
    () => undefined,
    (error: unknown) => `refuses deletions, so nothing there can be freed. ${messageOf(error)}`,
  );
}
