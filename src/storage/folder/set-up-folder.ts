import { WaybillError } from '../../errors.js';
import type { FolderIo } from './folder-io.js';
import { createMarker, readIdentity } from './identity-marker.js';
import { tryFolder } from './try-folder.js';

/** What can be learnt of a folder without changing it. */
export interface FolderFacts {
  readonly identity: string | undefined;
  /** The size of its disk, if it reports one. */
  readonly totalBytes: number | undefined;
}

/** A folder that is ready to be a server. */
export interface ReadyFolder extends FolderFacts {
  readonly identity: string;
  readonly warnings: readonly string[];
}

/**
 * Tries a folder that exists, and marks it. A new one that lacks something is refused. One that is
 * in use gets a warning, because a restore needs only to read it.
 */
export async function setUpFolder(io: FolderIo): Promise<Omit<ReadyFolder, 'totalBytes'>> {
  const known = await readIdentity(io);
  const lack = await tryFolder(io);
  if (lack && known === undefined && (await io.namesIn('shares')).length === 0) {
    const message = `Cannot use ${io.root} as a server. ${lack.message}`;
    throw new WaybillError('INVALID_CONFIG', message, { cause: lack.cause });
  }
  const warnings = lack ? [`Uploads to ${io.root} may fail. ${lack.message}`] : [];
  return { identity: known ?? (await createMarker(io)), warnings };
}
