import { toBase32 } from '../format/base32.js';
import type { VerifyCap } from '../format/cap.js';
import { isAmong } from '../journal/damage-records.js';
import type { Journal } from '../journal/journal.js';
import { TrimRecords, type TrimmedCopy } from '../journal/trim-records.js';
import type { Placement } from '../placement/layout.js';
import { planTrim, type TrimInput, type TrimServer } from '../placement/plan-trim.js';
import type { GridServer } from '../storage/grid-server.js';
import { layoutOf } from './assess.js';
import type { GridClient } from './grid-client.js';
import { renewOn } from './renew.js';
import type { TrimResult } from './results.js';
import { listCopies, type Survey } from './survey.js';
import { isLockable, TrimLock } from './trim-lock.js';

export const NOT_TRIMMED: TrimResult = {
  trimmed: [],
  freedBytes: 0,
  releasedBytes: 0,
  trimProblem: null,
};

interface TrimPlan {
  readonly input: TrimInput;
  readonly surplus: readonly Placement[];
  /** The copies that stay. */
  readonly kept: readonly Placement[];
}

/** Gives up the surplus copies of one file. */
export class Trimmer {
  readonly #client: GridClient;
  readonly #owner: { readonly journal: Journal; readonly secret: Uint8Array };
  readonly #cap: VerifyCap;
  readonly #records: TrimRecords;
  readonly #storageIndex: string;
  #hiddenCopies = 0;

  constructor(
    client: GridClient,
    owner: { readonly journal: Journal; readonly secret: Uint8Array },
    cap: VerifyCap,
  ) {
    this.#client = client;
    this.#owner = owner;
    this.#cap = cap;
    this.#records = new TrimRecords(owner.journal);
    this.#storageIndex = toBase32(cap.storageIndex);
  }

  /** Whether there is a surplus copy that has not been given up yet. */
  async hasWork(survey: Survey): Promise<boolean> {
    return (await this.#newSurplus(this.#plan(survey))).length > 0;
  }

  /** Only copies that the survey has verified count, and only those are removed. */
  async trim(id: string, survey: Survey, shareBytes: number): Promise<TrimResult> {
    const verified = survey.copies.filter(({ state }) => state === 'good');
    const plan = this.#plan({ ...survey, copies: verified });
    const fresh = await this.#newSurplus(plan);
    if (fresh.length === 0) return NOT_TRIMMED;

    const lock = new TrimLock(this.#client, this.#records, this.#cap.storageIndex);
    const obstacle = await this.#secure(plan, lock);
    if (obstacle !== undefined) {
      await lock.release();
      return { ...NOT_TRIMMED, trimProblem: `No surplus copy was removed. ${obstacle}` };
    }
    const outcomes = await this.#carryOut(id, plan, lock);
    const failure = outcomes.find(({ outcome }) => outcome === 'kept');
    // A deletion that had no answer may still arrive, so the lock is then left to go stale.
    if (!failure) await lock.release();

    const trimmed = outcomes.filter((copy) => copy.outcome !== 'kept' && isAmong(fresh, copy));
    const bytesOf = (wanted: TrimmedCopy['outcome']): number =>
      shareBytes * trimmed.filter(({ outcome }) => outcome === wanted).length;
    const hiddenBytes = shareBytes * this.#hiddenCopies;
    return {
      trimmed,
      freedBytes: bytesOf('deleted') - hiddenBytes,
      ...(hiddenBytes > 0 && { hiddenBytes }),
      releasedBytes: bytesOf('released'),
      trimProblem: failure
        ? `${failure.server} may still have share ${failure.share}: ${failure.message}`
        : null,
    };
  }

  #plan(survey: Survey): TrimPlan {
    const { grid } = this.#client;
    const layout = layoutOf(grid, this.#cap, survey);
    const servers = grid
      .order(this.#cap.storageIndex)
      .flatMap((member) =>
        layout.servers
          .filter(({ id }) => id === member.id)
          .map((server): TrimServer => ({ ...server, removable: removableFrom(member) })),
      );
    const input = { ...layout, servers };
    const surplus = planTrim(input);
    const kept = servers
      .flatMap(({ id, shares }) => shares.map((share) => ({ server: id, share })))
      .filter((copy) => !isAmong(surplus, copy));
    return { input, surplus, kept };
  }

  async #newSurplus({ surplus }: TrimPlan): Promise<Placement[]> {
    if (surplus.length === 0) return [];
    const released = await this.#records.released(this.#storageIndex);
    return surplus.filter(({ server }) => !released.includes(server));
  }

  /** Makes sure that the kept copies stay. Resolves to what prevents that, if anything does. */
  async #secure({ kept, surplus }: TrimPlan, lock: TrimLock): Promise<string | undefined> {
    const client = this.#client;
    const cap = this.#cap;
    const owner = this.#owner;
    const keepers = this.#holdersOf(kept);
    const holders = this.#holdersOf([...kept, ...surplus]);
    const conflict = await lock.take(keepers.filter(isLockable), holders.filter(isLockable));
    if (conflict !== undefined) return conflict;

    // Another home may have stopped renewing a copy that this one now relies on.
    for (const server of keepers.filter(({ storage }) => storage.traits.leaseMs !== undefined)) {
      const [failure] = await renewOn(client, server, this.#storageIndex, owner.secret);
      if (failure) return `${server.id} did not renew its lease: ${failure.message}`;
    }
    const { copies } = await listCopies(client, cap);
    const gone = kept.find((copy) => !isAmong(copies, copy));
    return gone && `${gone.server} no longer lists share ${gone.share}. Repair the file again.`;
  }

  /** The decision is in the journal before any server hears of it. */
  async #carryOut(id: string, plan: TrimPlan, lock: TrimLock): Promise<TrimmedCopy[]> {
    const { input, surplus } = plan;
    const released = this.#holdersOf(surplus)
      .filter((server) => !isLockable(server))
      .map((server) => server.id);
    const due = surplus.map((copy): TrimmedCopy => ({
      ...copy,
      outcome: released.includes(copy.server) ? 'released' : 'asked',
    }));
    const time = this.#client.grid.clock.now();
    const record = { id, time, storageIndex: this.#storageIndex, input };
    await this.#records.save({ ...record, surplus: due });
    await this.#records.setReleased(this.#storageIndex, released);
    const outcomes = await Promise.all(
      due.map(async (copy) => (copy.outcome === 'asked' ? this.#delete(copy, lock) : copy)),
    );
    await this.#records.save({ ...record, surplus: outcomes });
    return outcomes;
  }

  async #delete({ server, share }: Placement, lock: TrimLock): Promise<TrimmedCopy> {
    const [holder] = this.#holdersOf([{ server, share }]);
    const result = await this.#client.ask(server, async (call) => {
      if (!lock.isFresh) return undefined;
      return holder?.storage.deleteShare?.({ storageIndex: this.#storageIndex, share }, call);
    });
    if (result.ok && result.answer?.hidden) this.#hiddenCopies++;
    if (result.ok && result.answer) return { server, share, outcome: 'deleted' };
    const message = result.ok ? 'The lock grew too old to delete it.' : result.message;
    return { server, share, outcome: 'kept', message };
  }

  #holdersOf(copies: readonly Placement[]): GridServer[] {
    return this.#client.grid.servers.filter(({ id }) => copies.some(({ server }) => server === id));
  }
}

export function removableFrom(server: GridServer): TrimServer['removable'] {
  const { leaseMs } = server.storage.traits;
  if (isLockable(server)) return 'each';
  return leaseMs === undefined ? 'none' : 'all';
}
