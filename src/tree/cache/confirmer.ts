import type { Waybill } from '../../api/waybill.js';
import type { FileHealth } from '../../health/results.js';
import type { HealthSession } from '../../runtime/health-session.js';
import type { PutReport } from '../store/put-report.js';

/** How many of the files that a run relies on are checked on the servers, chosen at random. */
const SAMPLE_SIZE = 16;

/** What an earlier run recorded of a file on the servers. */
export interface Confirmation {
  readonly cap: string;
  readonly happiness: number;
  /** 0 if the next run must ask the servers again. */
  readonly confirmedAt: number;
  /** It was confirmed on the same servers, with the same `happy` and placement rules. */
  readonly isOnThisGrid: boolean;
}

/** The servers' answer of just now. */
export interface Reconfirmation {
  readonly happiness: number;
  readonly confirmedAt: number;
  /** False if a lease was not renewed, or shares are out of reach. The next run then asks again. */
  readonly isComplete: boolean;
}

export interface ConfirmerOptions {
  readonly confirmAfterMs: number;
  readonly verify: boolean;
  readonly signal: AbortSignal;
}

/** Decides whether a run can rely on what earlier runs stored, and asks the servers when it cannot. */
export class Confirmer {
  readonly #waybill: Waybill;
  readonly #report: PutReport;
  readonly #confirmAfterMs: number;
  readonly #session: HealthSession;
  readonly #sample: Confirmation[] = [];
  #candidates = 0;
  #confirmsAll: boolean;

  constructor(waybill: Waybill, report: PutReport, options: ConfirmerOptions) {
    const { confirmAfterMs, verify, signal } = options;
    this.#waybill = waybill;
    this.#report = report;
    this.#confirmAfterMs = confirmAfterMs;
    this.#confirmsAll = verify;
    this.#session = waybill.health.session({ verify, checkLengths: true, signal });
  }

  /** Before the run, pass every file that it may rely on, a page at a time. */
  async consider(files: readonly Confirmation[]): Promise<void> {
    const trusted = files.filter((file) => this.isTrusted(file));
    const isUnhealthy = await this.#waybill.health.knownUnhealthy(files.map(({ cap }) => cap));
    // Whatever harmed one file has probably harmed others that nobody has looked at.
    if (isUnhealthy.includes(true)) this.#confirmsAll = true;
    for (const file of trusted) this.#addToSample(file);
  }

  /** Then call this. If any file of the sample has lost anything, the run confirms every file. */
  async checkSample(): Promise<void> {
    if (this.#confirmsAll) return;
    const distinct = new Map(this.#sample.map((file) => [file.cap, file])).values();
    const verdicts = await Promise.all(
      [...distinct].map(async (file) => this.#isIntact(file, await this.#session.check(file.cap))),
    );
    this.#confirmsAll = verdicts.includes(false);
  }

  /** Whether an earlier run's confirmation still stands. */
  isTrusted(file: Confirmation): boolean {
    return !this.#confirmsAll && !this.#isDue(file);
  }

  /** Checks a file's shares and renews their leases. Null if the file must be stored again. */
  async confirm(file: Confirmation): Promise<Reconfirmation | null> {
    const result = await this.#session.renew(file.cap);
    const { healthy, happiness, shortfall, unreachable, corrupt, unreadable } = result;
    this.#report.missed(unreachable.map(({ server }) => server));
    // A server that is away for a night is no reason to read and send everything again.
    const isSafeForNow =
      shortfall === null &&
      unreachable.length > 0 &&
      corrupt.length + unreadable.length === 0 &&
      !this.#isDue(file);
    if (!healthy && !isSafeForNow) return null;
    this.#report.unrenewed(result.failed.map(({ server }) => server));
    const isComplete = result.renewed && (healthy || file.confirmedAt > 0);
    return {
      happiness,
      confirmedAt: healthy ? this.#waybill.clock.now() : file.confirmedAt,
      isComplete,
    };
  }

  close(): Promise<void> {
    return this.#session.close();
  }

  #isDue({ isOnThisGrid, confirmedAt }: Confirmation): boolean {
    const ageMs = this.#waybill.clock.now() - confirmedAt;
    return !isOnThisGrid || ageMs < 0 || ageMs >= this.#confirmAfterMs;
  }

  #isIntact(file: Confirmation, health: FileHealth): boolean {
    return health.healthy && health.unreachable.length === 0 && health.happiness >= file.happiness;
  }

  /** Reservoir sampling gives each file the same chance, however many there are. */
  #addToSample(file: Confirmation): void {
    const seen = this.#candidates++;
    const index = seen < SAMPLE_SIZE ? seen : Math.floor(this.#waybill.clock.random() * (seen + 1));
    if (index < SAMPLE_SIZE) this.#sample[index] = file;
  }
}
