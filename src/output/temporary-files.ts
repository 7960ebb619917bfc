/*
 * A file is restored under the name `.waybill-PROCESS-TARGET-RANDOM.part`. PROCESS tells whether its
 * writer still runs, and TARGET which file it was to become. So a later restore can continue it, or
 * remove it, without disturbing a restore that is under way.
 */
import { createHash, randomUUID } from 'node:crypto';
import type { Stats } from 'node:fs';
import { lstat, unlink } from 'node:fs/promises';
import { sep } from 'node:path';
import { systemClock } from '../base/clock.js';
import { ignoreError } from '../base/ignore-error.js';

/** In place of PROCESS, once a restore has left its file for a later one. */
export const NO_PROCESS = 'stopped';
/** In place of TARGET, for a file that is written in one step. */
const NO_TARGET = '0';
/** The first release wrote RANDOM alone. */
const TEMPORARY_NAME = /^\.waybill-(?:([\da-z.]+)-([\da-f]+)-[\da-f]{8}|[\da-f]{12})\.part$/;

/** `silent` is a process that cannot be looked up, as on another machine, and shows no sign of life. */
export type ProcessState = 'running' | 'silent' | 'ended';

/** Names processes in a form that fits in a file's name. */
export interface ProcessTags {
  readonly self: string;
  stateOf(tag: string, seenAt: number): ProcessState;
}

/** A temporary file of another restore. */
export interface Leftover {
  readonly path: Buffer;
  readonly stats: Stats;
  readonly state: ProcessState;
}

/** A path beside `path` that nothing has. With `isResumable`, `Leftovers.largestFor` finds it. */
export function temporaryPathFor(path: Buffer, processTag: string, isResumable = false): Buffer {
  const target = isResumable ? targetOf(path) : NO_TARGET;
  const name = `.waybill-${processTag}-${target}-${randomUUID().slice(-8)}.part`;
  return Buffer.concat([directoryOf(path), Buffer.from(name)]);
}

export function isTemporaryName(name: string): boolean {
  return TEMPORARY_NAME.test(name);
}

/** The temporary files that a directory had when it was listed. */
export class Leftovers {
  readonly #directory: Buffer;
  readonly #processes: ProcessTags;
  readonly #names = new Map<string, { readonly tag: string; readonly target: string }>();

  constructor(directory: Buffer, names: Iterable<string>, processes: ProcessTags) {
    this.#directory = directory;
    this.#processes = processes;
    for (const name of names) {
      const [match, tag = '', target = NO_TARGET] = TEMPORARY_NAME.exec(name) ?? [];
      if (match) this.#names.set(name, { tag, target });
    }
  }

  /** Says that a name belongs to the user, whatever it looks like. */
  exempt(name: string): void {
    this.#names.delete(name);
  }

  /** The furthest that another restore of this path has got. */
  async largestFor(path: Buffer): Promise<Leftover | undefined> {
    if (this.#names.size === 0) return undefined;
    const wanted = targetOf(path);
    const found = await this.#find((target) => target === wanted);
    return found.filter(({ stats }) => stats.isFile()).sort(bySizeDescending)[0];
  }

  /** Removes those that no running restore has. What cannot be removed stays for the next time. */
  async clear(): Promise<void> {
    await removeAbandoned(await this.#find(() => true));
  }

  /** The same, but another file's progress is spared until it is `maxAgeMs` old. */
  async clearFor(path: Buffer, maxAgeMs: number): Promise<void> {
    const own = [targetOf(path), NO_TARGET];
    const others = await this.#find((target) => !own.includes(target));
    await removeAbandoned([
      ...(await this.#find((target) => own.includes(target))),
      ...others.filter(({ stats }) => systemClock.now() - stats.ctimeMs > maxAgeMs),
    ]);
  }

  async #find(wants: (target: string) => boolean): Promise<Leftover[]> {
    const found: Leftover[] = [];
    for (const [name, { tag, target }] of this.#names) {
      if (!wants(target)) continue;
      const path = Buffer.concat([this.#directory, Buffer.from(sep + name)]);
      const stats = await lstat(path).catch(ignoreError);
      if (!stats) continue;
      const state = tag === NO_PROCESS ? 'ended' : this.#processes.stateOf(tag, stats.ctimeMs);
      found.push({ path, stats, state });
    }
    return found;
  }
}

async function removeAbandoned(leftovers: readonly Leftover[]): Promise<void> {
  for (const { path, state } of leftovers) {
    if (state !== 'running') await unlink(path).catch(ignoreError);
  }
}

function bySizeDescending(left: Leftover, right: Leftover): number {
  return right.stats.size - left.stats.size;
}

function directoryOf(path: Buffer): Buffer {
  return path.subarray(0, Math.max(path.lastIndexOf('/'), path.lastIndexOf(sep)) + 1);
}

function targetOf(path: Buffer): string {
  const name = path.subarray(directoryOf(path).length);
  return createHash('sha256').update(name).digest('hex').slice(0, 10);
}
