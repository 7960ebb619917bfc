import { toBase32 } from '../format/base32.js';
import type { VerifyCap } from '../format/cap.js';
import type { Journal } from '../journal/journal.js';
import { decide } from '../placement/decide.js';
import type { Placement, PlacementPolicy } from '../placement/layout.js';
import { openCiphertext } from '../transfer/download/open-ciphertext.js';
import { assess, layoutOf } from './assess.js';
import type { GridClient } from './grid-client.js';
import type { FileHealth } from './results.js';
import { isAmong, isUsable, surveyFile, verifyCopies, type Copy, type Survey } from './survey.js';
import { Suspects, type Suspect, type Suspicion } from './suspects.js';

/** What is known of a file in the course of its repair. */
export class RepairState {
  readonly #inspector: GridClient;
  readonly #cap: VerifyCap;
  readonly #suspects: Suspects;
  #verify: boolean;
  #survey: Survey = { copies: [], unreachable: [] };
  #noted: readonly Suspect[] = [];

  constructor(inspector: GridClient, journal: Journal, cap: VerifyCap, verify: boolean) {
    this.#inspector = inspector;
    this.#cap = cap;
    this.#suspects = new Suspects(journal, toBase32(cap.storageIndex));
    this.#verify = verify;
  }

  get health(): FileHealth {
    return assess(this.#inspector.grid, this.#cap, this.#survey);
  }

  /** Whether there is a bad copy that no repair has dealt with. */
  get hasNewDamage(): boolean {
    const handled = this.#noted.filter(({ suspicion }) => suspicion === 'handled');
    return this.#bad.some((copy) => !isAmong(handled, copy));
  }

  /** The bad copies. A corrupt one may have good blocks, so it goes only once all are verified. */
  get damage(): { corrupt: Placement[]; unusable: Placement[] } {
    const goes = ({ state }: Copy): boolean => this.#verify && state === 'corrupt';
    const placeOf = ({ server, share }: Copy): Placement => ({ server, share });
    return {
      corrupt: this.#bad.filter(goes).map(placeOf),
      unusable: this.#bad.filter((copy) => !goes(copy)).map(placeOf),
    };
  }

  /** From now on, read every share. */
  enableFullVerify(): void {
    this.#verify = true;
  }

  /** Asks the servers afresh, and reads the suspects. New damage casts doubt on every share. */
  async refresh(): Promise<void> {
    const [inspector, cap] = [this.#inspector, this.#cap];
    const listed = await surveyFile(inspector, cap);
    this.#noted = await this.#suspects.among(listed.copies);
    const isSuspect = (copy: Copy): boolean => isAmong(this.#noted, copy);
    const proven = this.#survey.copies.filter((copy) => copy.state === 'good' && !isSuspect(copy));
    const copies = listed.copies.map((copy): Copy =>
      isAmong(proven, copy) ? { ...copy, state: 'good' } : copy,
    );
    this.#survey = await verifyCopies(inspector, cap, { ...listed, copies }, isSuspect);
    if (this.hasNewDamage) this.enableFullVerify();
    if (this.#verify) this.#survey = await verifyCopies(inspector, cap, this.#survey);

    const cleared = this.#noted.filter((copy) => !isAmong(this.#bad, copy));
    const found = this.#bad.filter((copy) => !isSuspect(copy));
    await Promise.all([this.#note(cleared, null), this.#note(found, 'seen')]);
  }

  /** Records that a repair has run to its end, knowing of the present damage. */
  markHandled(): Promise<void> {
    return this.#note(this.#bad, 'handled');
  }

  /** Whether a repair would do anything. */
  async mayGain(policy: PlacementPolicy): Promise<boolean> {
    const { healthy, happiness, total } = this.health;
    if (this.hasNewDamage) return true;
    if (healthy && happiness === total) return false;
    const { grid } = this.#inspector;
    const layout = layoutOf(grid, this.#cap, this.#survey);
    const servers = await Promise.all(
      grid.order(this.#cap.storageIndex).flatMap((member) =>
        layout.servers
          .filter(({ id }) => id === member.id)
          .map(async (server) => {
            const roomBytes = await this.#inspector.roomOn(member);
            return { ...server, writable: roomBytes > this.#cap.size / this.#cap.needed };
          }),
      ),
    );
    return decide({ ...layout, servers }, policy).uploads.length > 0;
  }

  /** The cap does not say it, so it is read from a share's extension block. */
  async segmentSize(): Promise<number> {
    const { grid, signal } = this.#inspector;
    const { holdings } = this.health;
    const servers = grid.order(this.#cap.storageIndex).map((server) => {
      const shares = holdings.find(({ id }) => id === server.id)?.shares ?? [];
      const read = server.storage.read.bind(server.storage);
      return { ...server, storage: { list: () => Promise.resolve({ shares }), read } };
    });
    const { geometry, source } = await openCiphertext({
      ...{ clock: grid.clock, timeoutMs: grid.timeoutMs, signal },
      ...{ servers, verifyCap: this.#cap, onCorrupt: this.#suspects.report },
    });
    await source.close();
    return geometry.segmentSize;
  }

  get #bad(): Copy[] {
    return this.#survey.copies.filter((copy) => !isUsable(copy));
  }

  async #note(copies: readonly Placement[], suspicion: Suspicion | null): Promise<void> {
    await Promise.all(copies.map((copy) => this.#suspects.note(copy, suspicion)));
  }
}
