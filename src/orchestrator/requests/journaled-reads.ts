import type { Answered, SentRequest } from '../../machine/events.js';
import { StorageError } from '../../storage/storage-error.js';
import type { Call } from '../../storage/storage-server.js';
import type { ReadRequest } from '../jobs/job.js';

interface Read {
  readonly request: ReadRequest;
  readonly call: Call;
  readonly resolve: (bytes: Uint8Array) => void;
  readonly reject: (error: StorageError) => void;
}

/** A repair's reads, which wait their turn to be recorded like any other request. */
export class JournaledReads {
  #waiting: Read[] = [];
  readonly #sent = new Map<number, Read>();

  add(request: ReadRequest, call: Call): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ request, call, resolve, reject });
    });
  }

  get due(): ReadRequest[] {
    return this.#waiting.map(({ request }) => request);
  }

  /** Pairs the reads that were due with the numbers that they were given. */
  noteSent(requests: readonly SentRequest[]): void {
    for (const { op, request } of requests) {
      const read = op === 'read' ? this.#waiting.shift() : undefined;
      if (read) this.#sent.set(request, read);
    }
  }

  noteProgress(request: number): void {
    this.#sent.get(request)?.call.onProgress?.();
  }

  /** The numbers of those whose reader has lost interest. */
  get unwanted(): number[] {
    return [...this.#sent]
      .filter(([, read]) => read.call.signal.aborted)
      .map(([request]) => request);
  }

  /** Gives the function that hands an answer over, to be called once that is durable. */
  settle(answer: Answered, bytes: Uint8Array | undefined): () => void {
    const read = this.#sent.get(answer.request);
    this.#sent.delete(answer.request);
    return () => {
      if (answer.status === 'ok') return read?.resolve(bytes ?? new Uint8Array());
      const fault = answer.status === 'permanent' ? 'permanent' : 'transient';
      read?.reject(new StorageError(fault, answer.message));
    };
  }

  close(): void {
    for (const read of [...this.#waiting, ...this.#sent.values()]) {
      read.reject(new StorageError('transient', 'the repair stopped'));
    }
    this.#waiting = [];
    this.#sent.clear();
  }
}
