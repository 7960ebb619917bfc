import { hash } from 'node:crypto';
import type { ServerRole } from './layout.js';
import { interleaveZones } from './zones.js';

/** A server, with the seed that determines its position in each file's server order. */
export interface SeededServer extends ServerRole {
  readonly permutationSeed: Uint8Array;
}

/**
 * A file's server order: preferred servers first, then by the SHA-1 of the storage index and the
 * server's seed, as in Tahoe-LAFS. If servers have zones, the zones are interleaved.
 */
export function orderServers<T extends SeededServer>(
  storageIndex: Uint8Array,
  servers: readonly T[],
): T[] {
  const permuted = servers
    .map((server) => ({
      server,
      place: hash('sha1', Buffer.concat([storageIndex, server.permutationSeed])),
    }))
    .sort((a, b) => Number(a.place > b.place) - Number(a.place < b.place));
  return interleaveZones(permuted.map(({ server }) => server));
}
