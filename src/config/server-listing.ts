import { readConfig } from './config-file.js';
import { resolveHome } from './home-paths.js';
import type { NamedEntry } from './server-entry.js';
import type { ServerKind } from './server-options.js';
import { weightOf } from './weights.js';

/** A server of a config, with nothing secret in it. */
export interface ServerListing {
  readonly id: string;
  readonly kind: ServerKind;
  /** A folder's path or `sftp://` URL, `pb://host:port`, or `s3://bucket/prefix` and its endpoint. */
  readonly location: string;
  readonly zone: string | null;
  readonly preferred: boolean;
  readonly draining: boolean;
  /** Only if it has one. It is `capacity` if that is measured each time the grid is opened. */
  readonly weight?: number | 'capacity';
}

/** Lists the servers in a home's config, in order, without contacting them. */
export async function listServers(home: string): Promise<ServerListing[]> {
  return (await readConfig(resolveHome(home)))?.entries.map(listingOf) ?? [];
}

export function listingOf({ id, kind, location, options }: NamedEntry): ServerListing {
  const weight = weightOf(options) ?? options.weight;
  return {
    id,
    kind,
    location:
      options.endpoint === undefined ? location : `${location}?endpoint=${options.endpoint}`,
    zone: options.zone ?? null,
    preferred: options.preferred ?? false,
    draining: options.draining ?? false,
    ...(weight !== undefined && { weight }),
  };
}
