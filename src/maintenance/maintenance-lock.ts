import { randomBytes } from 'node:crypto';
import type { Clock } from '../base/clock.js';
import { ignoreError } from '../base/ignore-error.js';
import { WaybillError } from '../errors.js';
import type { Journal } from '../journal/journal.js';

const RENEW_EVERY_MS = 10_000;

/** Lets one maintenance of a home run at a time. It only saves work: two at once would harm nothing. */
export class MaintenanceLock {
  readonly #journal: Journal;
  readonly #clock: Clock;
  readonly #lock = { name: 'maintenance', token: randomBytes(9).toString('base64url') };
  #cancelRenewal: (() => void) | undefined;

  constructor(journal: Journal, clock: Clock) {
    this.#journal = journal;
    this.#clock = clock;
  }

  /** `onLost` is called if this process has been silent for so long that another took the lock. */
  async take(onLost: (error: WaybillError) => void): Promise<boolean> {
    const renew = (): void => {
      this.#cancelRenewal = this.#clock.after(RENEW_EVERY_MS, renew);
      // A journal in trouble also fails the next save of the maintenance.
      void this.#journal.takeLock(this.#lock).then((isHeld) => {
        if (!isHeld) onLost(new WaybillError('DISPLACED', 'Another maintenance has taken over.'));
      }, ignoreError);
    };
    if (!(await this.#journal.takeLock(this.#lock))) return false;
    this.#cancelRenewal = this.#clock.after(RENEW_EVERY_MS, renew);
    return true;
  }

  /** A lock that cannot be released lapses within a minute. */
  async release(): Promise<void> {
    if (!this.#cancelRenewal) return;
    this.#cancelRenewal();
    await this.#journal.releaseLock(this.#lock).catch(ignoreError);
  }
}
