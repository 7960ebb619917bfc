import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import type { PlacementRules } from '../placement/layout.js';
import { editConfig } from './config-file.js';
import { hasMarker, probeEntry } from './folder-places.js';
import { ensureSecret } from './home-secrets.js';
import { addPreparedServers, urlOf, type PreparedServer } from './new-servers.js';
import { identityOf } from './open-storage.js';
import { parseEntry } from './server-entry.js';
import type { Shares } from './shares.js';
import { invalidConfig } from './values.js';

/** A server as a vault's head lists it. */
export interface RecordedServer {
  readonly identity: string;
  readonly id: string;
  readonly kind: string;
  readonly location: string | null;
  readonly options: Readonly<Record<string, string | number | boolean>>;
}

/** The settings that a vault's head records. */
export interface RecordedSettings {
  readonly shares: Shares;
  readonly segmentSize: number;
  readonly placement: PlacementRules;
}

/** Finds out which server is at a place. It writes nothing there. */
export async function identifyPlace(place: string): Promise<PreparedServer> {
  const entry = parseEntry(place, '.');
  if (!hasMarker(entry)) return { entry, identity: await identityOf(entry), warnings: [] };
  const { identity, failure } = await probeEntry(entry);
  if (identity === undefined) {
    const reason = failure ?? 'it has no identity marker. Mount its disk, and check the path.';
    throw invalidConfig(`${entry.location} is not a server that Waybill has used: ${reason}`);
  }
  return { entry: { ...entry, options: { ...entry.options, identity } }, identity, warnings: [] };
}

/**
 * The given places and the recorded servers, matched by identity. A given place keeps its address. A
 * server whose address is a secret, as a Tahoe-LAFS server's is, is left out unless it was given.
 */
export function matchServers(
  given: readonly PreparedServer[],
  recorded: readonly RecordedServer[],
): PreparedServer[] {
  const matched = recorded.flatMap(
    ({ identity, id, kind, location, options }): PreparedServer[] => {
      const place = given.find((server) => server.identity === identity)?.entry;
      const url = place ? urlOf(place) : kind === 'tahoe' ? null : location;
      if (url === null) return [];
      const { sshConfig, ...rest } = options;
      const isSftp = (place?.kind ?? kind) === 'sftp';
      const entry = parseEntry(
        {
          ...rest,
          ...(isSftp && typeof sshConfig === 'string' && existsSync(sshConfig) && { sshConfig }),
          ...((kind === 'folder' || kind === 'sftp') && { identity }),
          id,
          ...place?.options,
          url: kind === 'folder' && !place ? pathToFileURL(url).href : url,
        },
        '.',
      );
      return [{ entry, identity, warnings: [] }];
    },
  );
  const others = given.filter(
    ({ identity }) => !recorded.some((server) => server.identity === identity),
  );
  return [...matched, ...others];
}

/** Makes a home of these servers. One that exists gains those that it lacks, and keeps its settings. */
export async function adoptGrid(
  home: string,
  servers: readonly PreparedServer[],
  settings: RecordedSettings | undefined,
): Promise<string[]> {
  await ensureSecret(home, 'convergence');
  await ensureSecret(home, 'secret');
  const results = await editConfig(home, (editor, config) => {
    if (settings && config.entries.length === 0) {
      editor.set('shares', { ...settings.shares });
      editor.set('segmentSize', settings.segmentSize);
      if (Object.keys(settings.placement).length > 0) {
        editor.set('placement', { ...settings.placement });
      }
    }
    return addPreparedServers(editor, config.entries, servers);
  });
  return results.flatMap(({ warnings }) => warnings);
}
