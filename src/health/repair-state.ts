import { ignoreError } from '../base/ignore-error.js';
import { toBase32 } from '../format/base32.js';
import type { VerifyCap } from '../format/cap.js';
import { DamageRecords, isAmong, NO_DAMAGE, type FileDamage } from '../journal/damage-records.js';
import type { Journal } from '../journal/journal.js';
import { decide } from '../placement/decide.js';
import type {
  Placement,
  PlacementInput,
  PlacementPolicy,
  PlacementRules,
} from '../placement/layout.js';
import { openCiphertext } from '../transfer/download/open-ciphertext.js';
import { assess, layoutOf } from './assess.js';
import type { GridClient } from './grid-client.js';
import { findDamage, recordDamage } from './inspect-file.js';
import type { FileHealth } from './results.js';
import { isUsable, listCopies, verifyCopies, type Copy, type Survey } from './survey.js';

/** Holds a repair back from sending every share that the placement engine would. */
export interface Restraint {
  /** In place of the config's. */
  readonly rules: PlacementRules;
  /** Takes the layout on the servers that answered, under those rules. */
  isWorthwhile(layout: PlacementInput): boolean;
}

/** What is known of a file in the course of its repair. */
export class RepairState {
  readonly #client: GridClient;
  readonly #cap: VerifyCap;
  readonly #records: DamageRecords;
  #verify: boolean;
  #survey: Survey = { copies: [], unreachable: [] };
  #known: FileDamage = NO_DAMAGE;

  constructor(client: GridClient, journal: Journal, cap: VerifyCap, verify: boolean) {
    this.#client = client;
    this.#cap = cap;
    this.#records = new DamageRecords(journal);
    this.#verify = verify;
  }

  get survey(): Survey {
    return this.#survey;
  }

  get health(): FileHealth {
    return assess(this.#client.grid, this.#cap, this.#survey);
  }

  /** Whether there is a bad copy that no repair has dealt with. */
  get hasNewDamage(): boolean {
    const handled = this.#known.badCopies.filter(({ status }) => status === 'handled');
    return this.#bad.some((copy) => !isAmong(handled, copy));
  }

  /** The bad copies. A corrupt one may have good blocks, so it is removed only after a full verify. */
  get damage(): { corrupt: Placement[]; unusable: Placement[] } {
    const isRemovable = ({ state }: Copy): boolean => this.#verify && state === 'corrupt';
    const placeOf = ({ server, share }: Copy): Placement => ({ server, share });
    return {
      corrupt: this.#bad.filter(isRemovable).map(placeOf),
      unusable: this.#bad.filter((copy) => !isRemovable(copy)).map(placeOf),
    };
  }

  /** From now on, read every share. */
  enableFullVerify(): void {
    this.#verify = true;
  }

  /** Asks the servers afresh. If it finds new damage, it verifies the content of every share. */
  async refresh(): Promise<void> {
    const client = this.#client;
    const cap = this.#cap;
    const [listed, known] = await Promise.all([listCopies(client, cap), findDamage(client, cap)]);
    const suspects = known.badCopies;
    const proven = this.#survey.copies.filter(
      (copy) => copy.state === 'good' && !isAmong(suspects, copy),
    );
    const copies = listed.copies.map((copy): Copy =>
      isAmong(proven, copy) ? { ...copy, state: 'good' } : copy,
    );
    const depth = this.#verify ? 'content' : 'length';
    this.#known = known;
    this.#survey = await verifyCopies(client, cap, { ...listed, copies }, { depth, suspects });
    if (this.hasNewDamage && !this.#verify) {
      this.enableFullVerify();
      this.#survey = await verifyCopies(client, cap, this.#survey, { depth: 'content' });
    }
    await recordDamage(client, cap, known, this.#survey);
  }

  /** Records that a repair has run to its end, knowing of the present damage. */
  markHandled(): Promise<void> {
    return this.#records.markCopies(toBase32(this.#cap.storageIndex), this.#bad, 'handled');
  }

  /** Whether a repair would do anything. */
  async mayGain(policy: PlacementPolicy, restraint?: Restraint): Promise<boolean> {
    const { healthy, happiness, total } = this.health;
    if (this.hasNewDamage) return true;
    if (healthy && happiness === total) return false;
    const { grid } = this.#client;
    const layout = layoutOf(grid, this.#cap, this.#survey);
    const servers = await Promise.all(
      grid.order(this.#cap.storageIndex).flatMap((member) =>
        layout.servers
          .filter(({ id }) => id === member.id)
          .map(async (server) => {
            const freeBytes = await this.#client.freeBytesOn(member);
            return { ...server, writable: freeBytes > this.#cap.size / this.#cap.needed };
          }),
      ),
    );
    if (restraint) return restraint.isWorthwhile({ ...layout, servers, rules: restraint.rules });
    return decide({ ...layout, servers }, policy).uploads.length > 0;
  }

  /** The cap does not say it, so it is read from a share's extension block. */
  async segmentSize(): Promise<number> {
    const { grid, signal } = this.#client;
    const { holdings } = this.health;
    const servers = grid.order(this.#cap.storageIndex).map((server) => {
      const shares = holdings.find(({ id }) => id === server.id)?.shares ?? [];
      const read = server.storage.read.bind(server.storage);
      return { ...server, storage: { list: () => Promise.resolve({ shares }), read } };
    });
    // A record that is lost only leaves the copy for a verification to find.
    const onCorrupt = (copy: Placement): void =>
      void this.#records.report(toBase32(this.#cap.storageIndex), [copy]).catch(ignoreError);
    const { geometry, source } = await openCiphertext({
      clock: grid.clock,
      timeoutMs: grid.timeoutMs,
      signal,
      servers,
      verifyCap: this.#cap,
      onCorrupt,
    });
    await source.close();
    return geometry.segmentSize;
  }

  get #bad(): Copy[] {
    return this.#survey.copies.filter((copy) => !isUsable(copy));
  }
}
