import type { Progress, UploadState, Waybill } from '../../index.js';
import type { ProgressState } from './progress-bar.js';

const WAIT_LABELS: Partial<Record<UploadState, string>> = {
  query: 'Asking the servers',
  allocate: 'Reserving room',
  retry: 'Waiting to ask the servers again',
  release: 'Giving reservations back',
};

/** Combines the progress of many uploads into one bar. */
export class UploadMeter {
  readonly #waybill: Waybill;
  /** The latest progress of each unfinished upload. */
  readonly #latest = new Map<string, Progress>();
  readonly #sizes = new Map<string, number>();
  /** What the upload that last changed its state is waiting for. */
  #wait: string | undefined;
  #expectedBytes = 0;
  #endedBytes = 0;
  #endedSentBytes = 0;
  #ended = 0;

  constructor(waybill: Waybill) {
    this.#waybill = waybill;
    waybill.on('progress', (progress) => this.#latest.set(progress.id, progress));
    waybill.on('state', ({ state }) => (this.#wait = WAIT_LABELS[state]));
    waybill.on('result', ({ id, bytesSent }) => {
      this.#latest.delete(id);
      this.#endedBytes += this.#sizes.get(id) ?? 0;
      this.#endedSentBytes += bytesSent;
      this.#ended++;
    });
  }

  /** Adds an upload's size to the total. If no size is given, it is read from the journal. */
  async expect(id: string, size?: number): Promise<void> {
    const bytes = Math.max(1, size ?? (await this.#waybill.status(id)).size ?? 0);
    this.#expectedBytes += bytes - (this.#sizes.get(id) ?? 0);
    this.#sizes.set(id, bytes);
  }

  get sentBytes(): number {
    return [...this.#latest.values()].reduce(
      (sum, { bytesSent }) => sum + bytesSent,
      this.#endedSentBytes,
    );
  }

  /** The state of the bar. It includes the first read of the source only for a single upload. */
  measure(name: string, count: number): ProgressState {
    const running = [...this.#latest.values()];
    if (count === 1) {
      const verb = running[0]?.phase === 'send' ? undefined : this.#wait;
      return verb ? { verb, subject: name, fraction: null } : progressStateOf(name, running[0]);
    }
    const doneBytes = running
      .filter(({ phase }) => phase === 'send')
      .reduce(
        (sum, one) => sum + fractionOf(one) * (this.#sizes.get(one.id) ?? 0),
        this.#endedBytes,
      );
    return {
      verb: 'Sending',
      subject: `${this.#ended} of ${count} files`,
      fraction: this.#expectedBytes > 0 ? doneBytes / this.#expectedBytes : null,
      movedBytes: this.sentBytes,
    };
  }
}

export function progressStateOf(subject: string, progress: Progress | undefined): ProgressState {
  if (!progress) return { verb: 'Preparing', subject, fraction: null };
  const fraction = fractionOf(progress);
  return progress.phase === 'read'
    ? { verb: 'Reading', subject, fraction, movedBytes: progress.bytes }
    : { verb: 'Sending', subject, fraction, movedBytes: progress.bytesSent };
}

export function fractionOf({ bytes, totalBytes }: { bytes: number; totalBytes: number }): number {
  return totalBytes > 0 ? bytes / totalBytes : 0;
}
