import { mergeObjects } from '../base/merge-objects.js';
import type { RankedServer } from './events.js';

/** What an upload knows of one server. */
export interface ServerView extends RankedServer {
  readonly room: 'unknown' | 'enough' | 'none';
  /** The server has listed its shares to this process, and no request has failed since. */
  readonly listed: boolean;
  /** Its complete shares, ascending. */
  readonly holds: readonly number[];
  /** Shares completed since the last `list` request was sent, which its answer may lack. */
  readonly fresh: readonly number[];
  /** Those of `holds` that this process has sent or verified. */
  readonly verified: readonly number[];
  /** Shares that it lists but fails to read. They do not count until after the next wait. */
  readonly unreadable: readonly number[];
  /** Shares that another uploader is sending to it. */
  readonly foreign: readonly number[];
  readonly reservations: readonly ShareReservation[];

  readonly outage: Outage | null;
  readonly writeBlock: WriteBlock | null;
  /** It has refused a share for no reason that a probe could find. */
  readonly hasRefused: boolean;
  /** Failures since the server last made progress. */
  readonly faults: number;
  /** Those of `faults` that were not failed listings, and writes that it lost. */
  readonly writeFailures: number;
  /** The most bytes of the file that it has held. Only exceeding this counts as progress. */
  readonly peakBytes: number;

  readonly renewedAt: number | null;
  readonly renewFailures: number;

  readonly speed: Speed | null;
  /** The server is slow, but is kept because the upload needs it. */
  readonly tolerated: boolean;
}

/** Space that is, or may be, reserved for a share. It is recorded before the allocation is sent. */
export interface ShareReservation {
  readonly share: number;
  /**
   * - `asked`: the allocation is on its way.
   * - `refused`: not granted. The server is full, or the share is in progress; a probe tells.
   * - `unsure`: an outcome is unknown; a probe settles it.
   * - `open`: ready for bytes at `offset`.
   * - `needless`: to be given back.
   */
  readonly status: 'asked' | 'refused' | 'unsure' | 'open' | 'needless';
  readonly offset: number;
  readonly abortFailures: number;
}

/** A server cannot be reached, so its shares do not count. */
export interface Outage {
  /** `remembered` means that an earlier upload found the server unreachable. */
  readonly condition: 'timed-out' | 'error' | 'remembered';
  readonly message: string;
  /** Null if asking again cannot help. */
  readonly retryAt: number | null;
}

/** A server takes no more shares. Those that it holds still count. */
export interface WriteBlock {
  readonly condition: 'full' | 'timed-out' | 'error' | 'slow';
  readonly message: string;
  /** Waiting cannot help. */
  readonly isPermanent: boolean;
  /** Its partial shares are abandoned too. */
  readonly dropsReservations: boolean;
  /** The share whose refusal was read as a lack of room. */
  readonly refused?: number;
}

export interface Speed {
  /** The speed of its last write. */
  readonly bytesPerSecond: number;
  readonly measuredAt: number;
  /** For how long it has been far slower than its peers. */
  readonly laggingMs: number;
}

/** A server's view at the start of a process. Only its shares and reservations carry over. */
export function initialView(ranked: RankedServer, earlier: ServerView | undefined): ServerView {
  const holds = earlier?.holds ?? [];
  const reservations = earlier?.reservations ?? [];
  const retryAt = holds.length + reservations.length === 0 ? ranked.silentUntil : undefined;
  return mergeObjects<RankedServer, Omit<ServerView, keyof RankedServer>>(ranked, {
    room: ranked.hadRoom ? 'enough' : 'unknown',
    listed: false,
    holds,
    fresh: [],
    verified: [],
    unreadable: [],
    foreign: [],
    reservations: reservations.map((reservation) => ({
      ...reservation,
      status: reservation.status === 'needless' ? 'needless' : 'unsure',
      abortFailures: 0,
    })),
    outage:
      retryAt === undefined
        ? null
        : { condition: 'remembered', message: 'it did not answer a recent upload', retryAt },
    writeBlock: null,
    hasRefused: false,
    faults: 0,
    writeFailures: 0,
    peakBytes: 0,
    renewedAt: null,
    renewFailures: 0,
    speed: null,
    tolerated: false,
  });
}

/** Whether the server's listing is current, and it has no outage. */
export function isReachable(server: ServerView): boolean {
  return server.listed && server.outage === null;
}

export function isWritable(server: ServerView): boolean {
  return (
    isReachable(server) &&
    server.room === 'enough' &&
    server.writeBlock === null &&
    !server.draining
  );
}

/** Whether the server is writable, or may still turn out to be. */
export function mayBeWritable(server: ServerView): boolean {
  return !server.outage && !server.writeBlock && server.room !== 'none' && !server.draining;
}

/** Whether the server holds a share of the file, or may have a reservation for one. */
export function holdsOrReserves(server: ServerView): boolean {
  return server.holds.length + server.reservations.length > 0;
}

/** Whether waiting may solve the server's problem. */
export function mayRecover(server: ServerView): boolean {
  if (server.outage) return server.outage.retryAt !== null;
  return (
    server.foreign.length + server.unreadable.length > 0 || server.writeBlock?.isPermanent === false
  );
}

/** The reservations that may still become complete shares. */
export function liveReservations(server: ServerView): readonly ShareReservation[] {
  if (server.writeBlock?.dropsReservations) return [];
  return server.reservations.filter((reservation) => reservation.status !== 'needless');
}

/** Changes the reservations of some shares. Those marked `needless` are left unchanged. */
export function updateReservations(
  server: ServerView,
  shares: readonly number[],
  change: Partial<ShareReservation>,
): ServerView {
  const reservations = server.reservations.map((reservation) =>
    shares.includes(reservation.share) && reservation.status !== 'needless'
      ? { ...reservation, ...change }
      : reservation,
  );
  return { ...server, reservations };
}

export function dropReservations(server: ServerView, shares: readonly number[]): ServerView {
  return {
    ...server,
    reservations: server.reservations.filter((reservation) => !shares.includes(reservation.share)),
  };
}

/** Records shares that the server reports as complete. */
export function addHoldings(server: ServerView, shares: readonly number[]): ServerView {
  if (shares.length === 0) return server;
  const holds = union(server.holds, shares);
  const fresh = union(server.fresh, shares);
  return { ...dropReservations(server, shares), holds, fresh };
}

/** Blocks writes to a server. An earlier block that dropped its reservations is kept. */
export function blockWrites(server: ServerView, writeBlock: WriteBlock): ServerView {
  return server.writeBlock?.dropsReservations ? server : { ...server, writeBlock };
}

export function union(left: readonly number[], right: readonly number[]): number[] {
  return [...new Set([...left, ...right])].sort((a, b) => a - b);
}
