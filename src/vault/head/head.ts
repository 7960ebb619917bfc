/* The fields of a vault's head. docs/vault-format.md describes them. */
import { randomBytes } from 'node:crypto';
import type { Json } from '../../base/json.js';
import type { GridDescription } from '../../runtime/grid-description.js';

const REMEMBERED_COMMITS = 32;

/** An entry of the catalogue. A value of null hides the key in older segments. */
export type Entry = readonly [key: string, value: Json];
/** An entry that is still in the head, with the version of the head that added it. */
export type TailEntry = readonly [key: string, value: Json, version: number];

/** A sorted, immutable part of the catalogue. It is a file of which any one share is enough. */
export interface Segment {
  readonly cap: string;
  readonly indexOffset: number;
  readonly entries: number;
}

/** How far a line of heads has come. */
export interface HeadPosition {
  readonly line: string;
  readonly round: number;
  readonly version: number;
}

/** An earlier line, and how much of it a later one has taken in. */
export interface Ancestor extends HeadPosition {
  /** The identities of the servers that were read, and that then took the new line's ballot. */
  readonly servers: readonly string[];
  /** Whether names were lost. Any other server may still have them. */
  readonly hasLosses: boolean;
}

/** The whole state of a vault. */
export interface Head {
  /** Commits stay on a line. A salvage or a forced take-over starts a new one. */
  readonly line: string;
  readonly ancestors: readonly Ancestor[];
  /** When the last salvage ran, or 0. The grace period of what it set aside starts then. */
  readonly salvagedAt: number;
  /** The catalogue has every version that a name has had since this time. Format 1 does not say. */
  readonly historyStart: number | null;
  /** The writer's servers and share settings. Format 1 has none. */
  readonly grid: GridDescription | null;
  /** Counts commits. */
  readonly version: number;
  /** Counts changes of names. */
  readonly nameChanges: number;
  /** The version that last gave a name to a tree. */
  readonly treeVersion: number;
  /** The version that last moved entries between the tail and the segments. */
  readonly layoutVersion: number;
  /** The id of the one home that may change the vault. */
  readonly writer: string;
  /** The identities of the servers that make the quorum. */
  readonly members: readonly string[];
  /** While the members change, a quorum of these is needed too. */
  readonly nextMembers: readonly string[] | null;
  /** The ids of the latest commits, so that a process can tell whether its own took effect. */
  readonly commits: readonly string[];
  /** Oldest first. */
  readonly segments: readonly Segment[];
  /** The changes since the newest segment, by key. */
  readonly tail: readonly TailEntry[];
}

/** Orders the processes that commit. The second part is random, so no two have the same ballot. */
export type Ballot = readonly [round: number, process: string];

/** A record without a head only announces its ballot. */
export interface HeadRecord {
  readonly ballot: Ballot;
  readonly head: Head | null;
}

export type StoredHead = HeadRecord & { readonly head: Head };

export function newBallot(round: number): Ballot {
  return [round, randomBytes(9).toString('base64url')];
}

export function compareBallots(a: Ballot, b: Ballot): number {
  return a[0] - b[0] || compareKeys(a[1], b[1]);
}

/** A head that sorts later includes every commit that was acknowledged before it. */
export function compareRecords(a: HeadRecord, b: HeadRecord): number {
  return compareBallots(a.ballot, b.ballot) || (a.head?.version ?? -1) - (b.head?.version ?? -1);
}

export function compareKeys(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

export function hasHead(record: HeadRecord | null): record is StoredHead {
  return record !== null && record.head !== null;
}

export function newCommitId(): string {
  return randomBytes(6).toString('base64url');
}

export function withCommit(commits: readonly string[], id: string): string[] {
  return [...commits, id].slice(-REMEMBERED_COMMITS);
}
