import { hasCode, type WaybillError } from '../../errors.js';
import { CatalogueError, type CatalogueGaps } from '../catalogue/segment.js';
import type { VaultContext } from '../context.js';
import { compareRecords, type Head } from '../head/head.js';
import type { HeadReading } from '../head/judge-round.js';
import { distinctHeads, tipsOf } from '../head/lineage.js';
import { retryIfCollected } from '../head/retry-if-collected.js';
import { NameView } from './name-view.js';

/** Hears why a read may be incomplete. Without it, such a read rejects. */
export type OnIncomplete = ((warning: string) => void) | undefined;

/**
 * One read of a vault's names, which may take many steps. It moves to a newer head if a collection
 * takes its own, and to what is left of the catalogue if a part of that is lost.
 */
export class NameSession {
  readonly #context: VaultContext;
  readonly #onIncomplete: OnIncomplete;
  #reading: HeadReading;
  /** Set once a part of the catalogue has turned out to be unreadable. */
  #loss: { readonly error: WaybillError; readonly gaps: CatalogueGaps } | undefined;

  private constructor(context: VaultContext, onIncomplete: OnIncomplete, reading: HeadReading) {
    this.#context = context;
    this.#onIncomplete = onIncomplete;
    this.#reading = reading;
  }

  static async open(context: VaultContext, onIncomplete: OnIncomplete): Promise<NameSession> {
    const names = new NameSession(context, onIncomplete, await context.catalogue.readHead());
    names.#accept(names.#reading.doubt);
    return names;
  }

  get head(): Head {
    return this.#reading.head;
  }

  /** Why a name that was not found may exist all the same. */
  get doubt(): WaybillError | null {
    return this.#loss?.error ?? this.#reading.doubt;
  }

  /** The work may be repeated. */
  async run<T>(work: (view: NameView) => Promise<T>): Promise<T> {
    const { catalogue } = this.#context;
    const workOn = (reading: HeadReading): Promise<T> => {
      if (reading !== this.#reading) this.#accept(reading.doubt);
      this.#reading = reading;
      return work(this.#view());
    };
    try {
      return await retryIfCollected(this.#reading, () => catalogue.readHead(), workOn);
    } catch (error) {
      if (!(error instanceof CatalogueError)) throw error;
      this.#accept(error);
      this.#loss = { error, gaps: new Set() };
      return work(this.#view());
    }
  }

  /** Older heads are out of date, but may have what is lost of the newest. */
  #view(): NameView {
    const { record, round } = this.#reading;
    const others = this.#loss ? distinctHeads(round.replies) : tipsOf(round.replies);
    const records = [record, ...others.filter((other) => compareRecords(other, record) !== 0)];
    const { catalogue } = this.#context;
    return new NameView(records.map(({ head }) => catalogue.snapshotOf(head, this.#loss?.gaps)));
  }

  #accept(doubt: WaybillError | null): void {
    if (!doubt) return;
    if (!this.#onIncomplete) throw doubt;
    const subject = `The vault "${this.#context.name}"`;
    const what =
      doubt instanceof CatalogueError
        ? 'may have more names than these'
        : 'may have newer changes than these';
    this.#onIncomplete(`${subject} ${what}. ${doubt.message}`);
  }
}

/** Whether an error says that a read may be incomplete, which `onIncomplete` would allow. */
export function isIncompleteRead(error: unknown): boolean {
  return (
    error instanceof CatalogueError || hasCode(error, 'NO_QUORUM') || hasCode(error, 'VAULT_FORKED')
  );
}
