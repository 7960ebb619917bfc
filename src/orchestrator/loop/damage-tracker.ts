import { ignoreError } from '../../base/ignore-error.js';
import { NO_DAMAGE, type DamageRecords, type FileDamage } from '../../journal/damage-records.js';
import type { UploadContext } from '../../machine/context.js';
import type { MachineSnapshot } from '../../machine/fold.js';
import { isReachable } from '../../machine/server-view.js';

/** Tells one upload what is on record against its file, and records what the upload finds. */
export class DamageTracker {
  readonly #records: DamageRecords;
  #known: FileDamage = NO_DAMAGE;
  #reported: UploadContext['corrupt'] = [];
  #writing: Promise<unknown> = Promise.resolve();

  constructor(records: DamageRecords) {
    this.#records = records;
  }

  /** Whether any copy of the file is on record as bad. */
  async hasBadCopies(storageIndex: string): Promise<boolean> {
    this.#known = await this.#records.find(storageIndex);
    return this.#known.badCopies.length > 0;
  }

  /** Records corrupt copies as soon as they are committed, in case the process dies later. */
  observe({ corrupt, storageIndex }: UploadContext): void {
    if (corrupt === this.#reported || corrupt.length === 0 || storageIndex === null) return;
    this.#reported = corrupt;
    // The upload's own next commit reports a journal in trouble.
    this.#writing = this.#writing
      .then(() => this.#records.report(storageIndex, corrupt))
      .catch(ignoreError);
  }

  /** A successful upload has verified or replaced every bad copy on the servers that answered. */
  async finish({ state, context }: MachineSnapshot): Promise<void> {
    await this.#writing;
    const { goal, storageIndex, servers, corrupt } = context;
    const { badCopies, isUnhealthy } = this.#known;
    const isOnRecord = isUnhealthy || badCopies.length + this.#reported.length > 0;
    if (!isOnRecord || state !== 'succeed' || goal !== 'upload' || storageIndex === null) return;
    const unreadable = servers.flatMap(({ id, unreadable: shares }) =>
      shares.map((share) => ({ server: id, share })),
    );
    const finding = {
      bad: [...corrupt, ...unreadable],
      unasked: servers.filter((server) => !isReachable(server)).map(({ id }) => id),
      isUnhealthy: false,
    };
    try {
      const earlier =
        this.#reported.length > 0 ? await this.#records.find(storageIndex) : this.#known;
      await this.#records.update(storageIndex, earlier, finding);
    } catch {
      // The upload has succeeded. A record that is not cleared only causes another verification.
    }
  }
}
