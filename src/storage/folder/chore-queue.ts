import { Semaphore } from '../../base/semaphore.js';
import { StorageError } from '../storage-error.js';
import type { ChoreBatch, ChoreOutcome } from './chore-batch.js';
import { choreThreads, type Customer } from './chore-threads.js';
import { type Chore, type ChoreResults, scriptOf } from './chores.js';
import type { Directories } from './directories.js';
import type { Disk, FolderAddress } from './disk.js';
import { runScript } from './script.js';

const MAX_IN_A_BATCH = 128;
/** Each of these bounds the files that are open at once. */
const MAX_STORED_IN_A_BATCH = 16;
const MAX_STORED_HERE = 4;

interface Queued {
  readonly chore: Chore;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/**
 * A folder's chores. A few are done through Node's file threads, at a hand-over for each system
 * call. Many are done in batches by threads of our own, at a hand-over for each batch.
 */
export class ChoreQueue implements Customer {
  readonly #waiting: Queued[] = [];
  readonly #places = new Semaphore(MAX_STORED_HERE);
  #batch: Queued[] = [];

  constructor(
    private readonly address: FolderAddress,
    private readonly disk: Disk,
    private readonly directories: Directories,
  ) {}

  /** Once it is asked for, a chore cannot be called off. */
  do<Given extends Chore>(chore: Given): Promise<ChoreResults[Given['kind']]>;
  do(chore: Chore): Promise<unknown> {
    if (!choreThreads.areReady) return this.#doHere(chore);
    return new Promise((resolve, reject) => {
      this.#waiting.push({ chore, resolve, reject });
      if (this.#batch.length === 0) choreThreads.call(this);
    });
  }

  takeBatch(): ChoreBatch {
    let stores = 0;
    const beyond = this.#waiting.findIndex(
      ({ chore }, index) =>
        index === MAX_IN_A_BATCH || (chore.kind === 'store' && ++stores > MAX_STORED_IN_A_BATCH),
    );
    this.#batch = this.#waiting.splice(0, beyond < 0 ? Infinity : beyond);
    return { address: this.address, chores: this.#batch.map(({ chore }) => chore) };
  }

  /** Without outcomes, there turned out to be no threads. */
  finishBatch(outcomes: readonly ChoreOutcome[] | undefined): void {
    for (const [index, queued] of this.#batch.splice(0).entries()) {
      const outcome = outcomes?.[index] ?? THREAD_LOST;
      if ('result' in outcome) queued.resolve(outcome.result);
      else queued.reject(new StorageError(outcome.fault, outcome.message));
    }
    if (!outcomes)
      for (const queued of this.#waiting.splice(0)) queued.resolve(this.#doHere(queued.chore));
    if (this.#waiting.length > 0) choreThreads.call(this);
  }

  close(): Promise<void> {
    const error = new StorageError('transient', `The folder ${this.address.root} was closed.`);
    for (const queued of this.#waiting.splice(0)) queued.reject(error);
    return choreThreads.leave(this);
  }

  #doHere(chore: Chore): Promise<unknown> {
    const run = (): Promise<unknown> => runScript(scriptOf(chore, this.directories), this.disk);
    if (chore.kind !== 'store') return run();
    choreThreads.noteShare(this);
    return this.#places.run(run);
  }
}

const THREAD_LOST = { fault: 'transient', message: "A folder's thread stopped." } as const;
