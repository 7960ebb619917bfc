import { hash } from 'node:crypto';
import { WaybillError } from '../errors.js';
import type { ServerRole } from './layout.js';
import { interleaveZones } from './zones.js';

/** A server, with the seed that determines its position in each file's server order. */
export interface SeededServer extends ServerRole {
  readonly permutationSeed: Uint8Array;
  /** Its chance of coming first is in proportion to this. It is above 0, and by default 1. */
  readonly weight?: number;
}

/** 13 hexadecimal digits are as many as a number holds exactly. */
const FRACTION_DIGITS = 13;

/**
 * A file's server order: preferred servers first, then by the SHA-1 of the storage index and the
 * server's seed, as in Tahoe-LAFS. Weights move a server up or down that order, and leave
 * servers of equal weight in the same order among themselves. If servers have zones, the zones are interleaved.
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
  const isWeighted = new Set(servers.map(weightOf)).size > 1;
  const ordered = isWeighted ? byWeight(permuted) : permuted;
  return interleaveZones(ordered.map(({ server }) => server));
}

/**
 * Weighted rendezvous hashing. Each hash becomes an exponentially distributed time, whose rate is
 * the server's weight, and the earliest comes first.
 */
function byWeight<T extends SeededServer>(
  permuted: readonly { server: T; place: string }[],
): { server: T }[] {
  return permuted
    .map(({ server, place }) => {
      const fraction = parseInt(place.slice(0, FRACTION_DIGITS), 16) / 16 ** FRACTION_DIGITS;
      return { server, time: -Math.log1p(-fraction) / weightOf(server) };
    })
    .sort((a, b) => a.time - b.time);
}

function weightOf({ weight = 1 }: SeededServer): number {
  if (Number.isFinite(weight) && weight > 0) return weight;
  throw new WaybillError('INVALID_ARGUMENT', "A server's weight must be a number above 0.");
}
