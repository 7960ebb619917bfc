import type { BatchState, RecordedEvent } from '../../machine/events.js';

/**
 * A batch is the uploads that a process runs without its queue becoming empty. Once one of them has
 * made progress, the others have something to lose too: they wait out an outage, and then pause.
 */
export class BatchTracker {
  /** Uploads that have made progress. Two are enough to tell whether another upload has. */
  readonly #progressed = new Set<string>();
  readonly #patient = new Set<string>();
  #isStalled = false;

  /** Treats an upload as part of a batch that has made progress. */
  addPatient(id: string): void {
    this.#patient.add(id);
  }

  stateFor(id: string): BatchState | undefined {
    const others = this.#progressed.size - (this.#progressed.has(id) ? 1 : 0);
    if (others === 0 && !this.#patient.has(id)) return undefined;
    return this.#isStalled ? 'stalled' : 'active';
  }

  observe(id: string, events: readonly RecordedEvent[]): void {
    for (const { state, event } of events) {
      const hasWritten =
        event.type === 'answered' && event.status === 'ok' && event.op === 'append';
      // A file that fits in its cap succeeds without any server.
      if (hasWritten || (state === 'succeed' && event.type !== 'prepared')) {
        if (this.#progressed.size < 2) this.#progressed.add(id);
        this.#isStalled = false;
      }
      if (state === 'pause' && event.type === 'planned') this.#isStalled = true;
    }
  }

  remove(id: string): void {
    this.#patient.delete(id);
  }

  /** Call this when the queue becomes empty. */
  reset(): void {
    this.#progressed.clear();
    this.#isStalled = false;
  }
}
