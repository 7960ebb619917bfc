import { mergeObjects } from '../base/merge-objects.js';
import type { RankedServer } from './events.js';

/** What an upload knows of one server. */
export interface ServerView extends RankedServer {
  readonly room: 'unknown' | 'enough' | 'none';
  /** `holds` is the server's own word to this process, and nothing has gone wrong since. */
  readonly listed: boolean;
  /** Its complete shares, ascending. */
  readonly holds: readonly number[];
  /** Shares completed since it was last asked for a list, which that list may lack. */
  readonly fresh: readonly number[];
  /** Those of `holds` that this process has sent or verified. */
  readonly verified: readonly number[];
  /** Shares that it lists but fails to give. They do not count until a wait has passed. */
  readonly unreadable: readonly number[];
  /** Shares that somebody else is sending to it. */
  readonly foreign: readonly number[];
  readonly slots: readonly ShareReservation[];

  readonly outage: Outage | null;
  readonly closure: WriteBlock | null;
  /** It has refused a share for no reason that a probe could find. */
  readonly hasRefused: boolean;
  /** Failures since it last made progress; and those among them that were not of a listing. */
  readonly faults: number;
  readonly setbacks: number;
  /** The most that it has had of the file. Only going beyond this counts as progress. */
  readonly peakBytes: number;

  readonly renewedAt: number | null;
  readonly renewFailures: number;

  readonly speed: Speed | null;
  /** It is slow, but the upload cannot do without it. */
  readonly tolerated: boolean;
}

/** Room that is, or may be, reserved for a share. It is recorded before it is asked for. */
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

/** The server cannot be reached, so nothing that it has counts. */
export interface Outage {
  /** `remembered`: on the word of an earlier upload. */
  readonly condition: 'timed-out' | 'error' | 'remembered';
  readonly message: string;
  /** Null if asking again cannot help. */
  readonly retryAt: number | null;
}

/** The server takes no more shares. What it holds still counts. */
export interface WriteBlock {
  readonly condition: 'full' | 'timed-out' | 'error' | 'slow';
  readonly message: string;
  /** Waiting cannot help. */
  readonly lasting: boolean;
  /** The shares on their way to it are given up too. */
  readonly dropsSlots: boolean;
  /** The share whose refusal was read as a lack of room. */
  readonly refused?: number;
}

export interface Speed {
  /** Of its last write. */
  readonly bytesPerSecond: number;
  readonly measuredAt: number;
  /** For how long it has been far slower than its peers. */
  readonly laggingMs: number;
}

/** The view of a server at the start of a process. Of the past, only what it may hold stays. */
export function freshView(ranked: RankedServer, earlier: ServerView | undefined): ServerView {
  const holds = earlier?.holds ?? [];
  const slots = earlier?.slots ?? [];
  const retryAt = holds.length + slots.length === 0 ? ranked.silentUntil : undefined;
  return mergeObjects<RankedServer, Omit<ServerView, keyof RankedServer>>(ranked, {
    room: ranked.hadRoom ? 'enough' : 'unknown',
    listed: false,
    holds,
    fresh: [],
    verified: [],
    unreadable: [],
    foreign: [],
    slots: slots.map((slot) => ({
      ...slot,
      status: slot.status === 'needless' ? 'needless' : 'unsure',
      abortFailures: 0,
    })),
    outage:
      retryAt === undefined
        ? null
        : { condition: 'remembered', message: 'it did not answer a recent upload', retryAt },
    closure: null,
    hasRefused: false,
    faults: 0,
    setbacks: 0,
    peakBytes: 0,
    renewedAt: null,
    renewFailures: 0,
    speed: null,
    tolerated: false,
  });
}

/** Whether its word on what it holds is current. */
export function isReachable(server: ServerView): boolean {
  return server.listed && server.outage === null;
}

export function isWritable(server: ServerView): boolean {
  return (
    isReachable(server) && server.room === 'enough' && server.closure === null && !server.draining
  );
}

/** Whether it may yet turn out to be writable. */
export function isHopeful(server: ServerView): boolean {
  return !server.outage && !server.closure && server.room !== 'none' && !server.draining;
}

/** Whether it has, or may have, anything of the file. */
export function holdsOrReserves(server: ServerView): boolean {
  return server.holds.length + server.slots.length > 0;
}

/** Whether its trouble may pass. */
export function mayRecover(server: ServerView): boolean {
  if (server.outage) return server.outage.retryAt !== null;
  return server.foreign.length + server.unreadable.length > 0 || server.closure?.lasting === false;
}

/** The slots that may still become shares. */
export function liveSlots(server: ServerView): readonly ShareReservation[] {
  if (server.closure?.dropsSlots) return [];
  return server.slots.filter((slot) => slot.status !== 'needless');
}

/** Changes the slots of some shares. One that is needless stays so. */
export function markSlots(
  server: ServerView,
  shares: readonly number[],
  change: Partial<ShareReservation>,
): ServerView {
  const slots = server.slots.map((slot) =>
    shares.includes(slot.share) && slot.status !== 'needless' ? { ...slot, ...change } : slot,
  );
  return { ...server, slots };
}

export function dropSlots(server: ServerView, shares: readonly number[]): ServerView {
  return { ...server, slots: server.slots.filter((slot) => !shares.includes(slot.share)) };
}

/** Takes in shares that the server says are complete. */
export function addHoldings(server: ServerView, shares: readonly number[]): ServerView {
  if (shares.length === 0) return server;
  const [holds, fresh] = [union(server.holds, shares), union(server.fresh, shares)];
  return { ...dropSlots(server, shares), holds, fresh };
}

/** Closes a server. An earlier closure that gave up its slots stands. */
export function close(server: ServerView, closure: WriteBlock): ServerView {
  return server.closure?.dropsSlots ? server : { ...server, closure };
}

export function union(left: readonly number[], right: readonly number[]): number[] {
  return [...new Set([...left, ...right])].sort((a, b) => a - b);
}
