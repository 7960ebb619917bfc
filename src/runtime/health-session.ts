import * as z from 'zod/mini';
import { CancelScope, onAbort } from '../base/cancel-scope.js';
import { FLAG, FUNCTION, optionsOf, SIGNAL, validate } from '../base/validate.js';
import { hasCode, WaybillError } from '../errors.js';
import { parseCap, verifyCapOf, type VerifyCap } from '../format/cap.js';
import { assess, literalHealth } from '../health/assess.js';
import { GridClient } from '../health/grid-client.js';
import { inspectFile } from '../health/inspect-file.js';
import { literalRenewal, renewFile } from '../health/renew.js';
import { literalRepair } from '../health/repair-result.js';
import { FileRepair, type Repairer, type RepairSettings } from '../health/repair.js';
import type { FileHealth, HeadOutcome, RenewalResult, RepairResult } from '../health/results.js';
import type { Depth } from '../health/survey.js';
import type { Journal } from '../journal/journal.js';
import { defaultPolicy } from '../placement/decide.js';
import { openGridClient } from './open-grid-client.js';
import type { Runtime } from './runtime.js';

/** How closely to look at a file. */
export interface HealthOptions {
  /** Read and check every byte of every share, and count a corrupt share as absent. */
  readonly verify?: boolean;
  /**
   * Check each share's length even where its server's listing does not give it, at the cost of
   * a short read. A repair always does.
   */
  readonly checkLengths?: boolean;
  /** Rejects the call with `ABORTED`. A repair that is under way pauses. */
  readonly signal?: AbortSignal;
}

/** How to repair. */
export interface RepairOptions extends HealthOptions {
  /**
   * Also gives up the copies that add nothing to happiness or to any rule, and those on draining
   * servers. It first verifies every copy of a file that has such a surplus.
   */
  readonly trim?: boolean;
}

/** The options of a call that covers many files. */
export interface SweepOptions extends HealthOptions {
  /** Counts the files that were looked at before the first result can be given. */
  readonly onProgress?: (progress: { readonly files: number; readonly totalFiles: number }) => void;
  /** Hears of the head of each vault, before any file. */
  readonly onHead?: (outcome: HeadOutcome) => void;
}

/**
 * Checks, repairs or renews many files with the same options. The calls share what they learn of
 * the servers, so a dead server costs a few time-outs in all, and not one for each file.
 */
export interface HealthSession {
  check(cap: string): Promise<FileHealth>;
  repair(cap: string): Promise<RepairResult>;
  renew(cap: string): Promise<RenewalResult>;
  /** Stops the calls that are under way, and waits for them. */
  close(): Promise<void>;
}

const OPTIONS = optionsOf({
  verify: FLAG,
  checkLengths: FLAG,
  trim: FLAG,
  signal: SIGNAL,
  onProgress: FUNCTION,
  onHead: FUNCTION,
});
const CAP = z.string('a string');

/** Undefined for a cap that holds its content. */
export function parseVerifyCap(text: string): VerifyCap | undefined {
  validate('A cap', text, CAP);
  return verifyCapOf(parseCap(text));
}

export class HealthSessionImpl implements HealthSession {
  readonly client: GridClient;
  readonly depth: Depth;
  readonly #runtime: Runtime;
  readonly #options: SweepOptions & RepairOptions;
  readonly #scope: CancelScope;

  constructor(runtime: Runtime, options: SweepOptions & RepairOptions) {
    validate('the options', options, OPTIONS);
    runtime.requireOpen();
    this.#runtime = runtime;
    this.#options = options;
    this.#scope = new CancelScope(runtime.scope.signal);
    if (options.signal) {
      onAbort(
        this.#scope.signal,
        onAbort(options.signal, () => this.#stop()),
      );
    }
    this.depth = options.verify ? 'content' : options.checkLengths ? 'length' : 'listing';
    this.client = openGridClient(runtime, this.#scope.signal);
  }

  check(text: string): Promise<FileHealth> {
    const { client, depth } = this;
    return this.#onFile(text, literalHealth, async (cap) =>
      assess(client.grid, cap, await inspectFile(client, cap, depth)),
    );
  }

  repair(text: string, given: Partial<RepairSettings> = {}): Promise<RepairResult> {
    const { verify = false, trim = false } = this.#options;
    const settings = { verify, trim, skipIfNoGain: false, ...given };
    return this.#onFile(text, literalRepair, async (cap) =>
      new FileRepair(this.client, await this.#repairer(), cap, settings).run(),
    );
  }

  renew(text: string): Promise<RenewalResult> {
    return this.#onFile(text, literalRenewal, async (cap) => {
      const { secret } = this.#runtime.services.secrets();
      const owner = { secret, journal: await this.#journalIfAny() };
      return renewFile(this.client, owner, cap, this.depth);
    });
  }

  async close(): Promise<void> {
    this.#stop();
    await this.#scope.join();
  }

  /** Makes `close` wait for work that uses this session's client. */
  track<T>(work: Promise<T>): Promise<T> {
    return this.#scope.track(work);
  }

  /** Repairs run as uploads, in the same queue. */
  async #repairer(): Promise<Repairer> {
    const { services } = this.#runtime;
    const { secret } = services.secrets();
    const [journal, uploader] = await Promise.all([
      this.#runtime.journal(),
      this.#runtime.uploader(),
    ]);
    return {
      journal,
      secret,
      policy: services.policy ?? defaultPolicy,
      run: (request, signal) => uploader.repair(request, signal),
      cancel: (id) => uploader.stop(id, 'cancel'),
    };
  }

  #stop(): void {
    this.#scope.cancel(new WaybillError('ABORTED', 'The work was stopped. Run it again to go on.'));
  }

  async #onFile<Result>(
    text: string,
    literal: () => Result,
    work: (cap: VerifyCap) => Promise<Result>,
  ): Promise<Result> {
    const cap = parseVerifyCap(text);
    this.#scope.signal.throwIfAborted();
    if (!cap) return literal();
    this.#runtime.services.grid.requireServers();
    return this.#scope.track(work(cap));
  }

  /** Waybill can be opened with servers and secrets alone. */
  #journalIfAny(): Promise<Journal | undefined> {
    return this.#runtime.journal().catch((error: unknown) => {
      if (hasCode(error, 'INVALID_ARGUMENT')) return undefined;
      throw error;
    });
  }
}
