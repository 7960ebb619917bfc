import type { Terms } from '../machine/events.js';
import type { PlacementRules } from '../placement/layout.js';
import type { GridServer } from '../storage/grid-server.js';

/** A server of a home's config, without any secret. */
export interface ServerDescription {
  readonly identity: string;
  readonly id: string;
  readonly kind: string;
  /** Its path or URL. A Tahoe-LAFS server's lacks its secret part, and a program's own has none. */
  readonly location: string | null;
  /** Those of its entry in the config. */
  readonly options: Readonly<Record<string, string | number | boolean>>;
}

/** What a new machine needs to know of a home, apart from its secrets. */
export interface GridDescription {
  readonly servers: readonly ServerDescription[];
  /** Those of the config, whatever one run was given. */
  readonly shares: { readonly needed: number; readonly happy: number; readonly total: number };
  readonly segmentSize: number;
  readonly placement: PlacementRules;
}

type Place = Pick<ServerDescription, 'location'> & { readonly options: object };

/** `places` has the config's entry of each server, by its id. */
export function describeGrid(
  servers: readonly GridServer[],
  { needed, happy, total, segmentSize, rules }: Terms,
  places: ReadonlyMap<string, Place> = new Map(),
): GridDescription {
  const describe = ({ id, storage }: GridServer): ServerDescription => {
    const { identity, kind } = storage.traits;
    const { location = null, options = {} } = places.get(id) ?? {};
    return { identity, id, kind, location, options: scalarsOf(options) };
  };
  return {
    servers: servers.map(describe),
    shares: { needed, happy, total },
    segmentSize,
    placement: rules,
  };
}

function scalarsOf(options: object): ServerDescription['options'] {
  const scalars: Record<string, string | number | boolean> = {};
  for (const [key, value] of Object.entries<unknown>({ ...options })) {
    if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean') {
      scalars[key] = value;
    }
  }
  return scalars;
}
