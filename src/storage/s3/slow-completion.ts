import { sleep, systemClock } from '../../base/clock.js';
import { abandoned } from '../request-errors.js';
import type { Call } from '../storage-server.js';
import type { Bucket, MultipartUpload } from './bucket.js';

const FIRST_LOOK_MS = 1000;
const MAX_LOOK_INTERVAL_MS = 30_000;
const PROGRESS_INTERVAL_MS = 250;
/** A server is given a minute to join the parts, and a second more for each 5 MiB. */
const BASE_ALLOWANCE_MS = 60_000;
const MIN_BYTES_PER_MS = (5 * 2 ** 20) / 1000;

/** `hidden`: the server has neither the upload nor the object. */
type Stage = 'open' | 'hidden' | 'complete';

/**
 * A completion that a server may still be working on. Some servers copy the parts into one file,
 * say nothing meanwhile, and show neither the upload nor the object until they are done. That looks
 * like a lost upload, so for a limited time after a completion it counts as progress.
 */
export class SlowCompletion {
  readonly #bucket: Bucket;
  readonly #upload: MultipartUpload;
  readonly #sentAt: number;
  readonly #allowanceMs: number;

  constructor(bucket: Bucket, upload: MultipartUpload, shareBytes: number, sentAt: number) {
    this.#bucket = bucket;
    this.#upload = upload;
    this.#sentAt = sentAt;
    this.#allowanceMs = BASE_ALLOWANCE_MS + shareBytes / MIN_BYTES_PER_MS;
  }

  /** While the reply is awaited, reports progress whenever the upload is hidden. */
  async watch(call: Call): Promise<void> {
    const quiet = { signal: call.signal };
    for (let delayMs = FIRST_LOOK_MS; this.#hasTime(); delayMs = longer(delayMs)) {
      await pause(delayMs, quiet);
      if ((await this.#look(quiet)) === 'hidden') await this.wait(call);
    }
  }

  /** Waits until the upload is no longer hidden, or its time is up. Returns whether it is open. */
  async wait(call: Call): Promise<boolean> {
    const quiet = { signal: call.signal };
    for (let delayMs = FIRST_LOOK_MS; ; delayMs = longer(delayMs)) {
      const stage = await this.#look(quiet);
      call.onProgress?.();
      if (stage !== 'hidden' || !this.#hasTime()) return stage === 'open';
      await pause(delayMs, call);
    }
  }

  async #look(call: Call): Promise<Stage> {
    if (await this.#bucket.hasUpload(this.#upload, call)) return 'open';
    const { value: objects } = await this.#bucket.listObjects(this.#upload.path, call);
    return objects.some(({ key }) => key === '') ? 'complete' : 'hidden';
  }

  /** The clock may have been set back since. */
  #hasTime(): boolean {
    return Math.abs(systemClock.now() - this.#sentAt) < this.#allowanceMs;
  }
}

function longer(delayMs: number): number {
  return Math.min(MAX_LOOK_INTERVAL_MS, 1.5 * delayMs);
}

/** Sleeps, and reports progress meanwhile. */
async function pause(delayMs: number, { signal, onProgress }: Call): Promise<void> {
  for (let sleptMs = 0; sleptMs < delayMs; sleptMs += PROGRESS_INTERVAL_MS) {
    await sleep(systemClock, PROGRESS_INTERVAL_MS, signal);
    if (signal.aborted) throw abandoned(signal);
    onProgress?.();
  }
}
