import {
  keyAfterName,
  keyOfName,
  objectOf,
  type NameHistory,
  type NameVersion,
} from '../catalogue/names.js';
import { END_OF_PREFIX } from '../catalogue/snapshot.js';
import type { VaultContext } from '../context.js';
import type { OpenVaultOptions, VaultBrowseOptions } from '../options.js';
import type { VaultObject, VaultPrefix, VaultVersion } from '../results.js';
import { requireHistory } from './history-start.js';
import { NameSession, type OnIncomplete } from './name-session.js';
import { historyPages, keyAfterPage, type NameView } from './name-view.js';

/** Where a listing starts, and what it folds. */
interface Listing extends VaultBrowseOptions {
  readonly prefix: string;
}

/** Runs work that `Waybill.close` stops and waits for. */
type Run = <T>(work: () => Promise<T>) => Promise<T>;

/** Looks names up and lists them, as they are now or as they were at a time. */
export class NameReader {
  readonly #context: VaultContext;
  readonly #onIncomplete: OnIncomplete;
  readonly #at: number | undefined;
  readonly #run: Run;

  constructor(context: VaultContext, { onIncomplete, at }: OpenVaultOptions, run: Run) {
    this.#context = context;
    this.#onIncomplete = onIncomplete;
    this.#at = at;
    this.#run = run;
  }

  open(): Promise<NameSession> {
    return this.#run(() => NameSession.open(this.#context, this.#onIncomplete));
  }

  async stat(name: string): Promise<VaultObject | null> {
    const session = await this.open();
    const version = await this.#step(session, async (view) =>
      this.#at === undefined ? view.current(name) : this.pick(await view.history(name)),
    );
    const object = objectOf(version);
    // What is away or lost may have the name.
    if (!object && session.doubt) throw session.doubt;
    return object;
  }

  async history(name: string): Promise<NameHistory> {
    return this.#step(await this.open(), (view) => view.history(name));
  }

  /** The history of each name with a prefix, a page at a time. */
  async *histories(
    prefix: string,
    after?: string,
    opened?: NameSession,
  ): AsyncGenerator<readonly NameHistory[], void> {
    const session = opened ?? (await this.open());
    const keyPrefix = keyOfName(prefix);
    const first = after === undefined ? keyPrefix : keyAfterName(after);
    yield* historyPages(first, (from) => this.#step(session, (view) => view.page(keyPrefix, from)));
  }

  async *list(prefix: string, after?: string): AsyncGenerator<VaultObject, void> {
    for await (const histories of this.histories(prefix, after)) {
      yield* histories.flatMap((history) => objectOf(this.pick(history)) ?? []);
    }
  }

  /** It seeks past each common prefix, so the names below one cost nothing. */
  async *browse(listing: Listing): AsyncGenerator<VaultObject | VaultPrefix, void> {
    const { prefix, after } = listing;
    const session = await this.open();
    const keyPrefix = keyOfName(prefix);
    let folded =
      after !== undefined && commonPrefixOf(after, listing) === after ? after : undefined;
    let from = after === undefined ? keyPrefix : keyAfterName(after);
    for (;;) {
      const pastFolded = folded === undefined ? from : keyOfName(folded) + END_OF_PREFIX;
      const start = pastFolded > from ? pastFolded : from;
      const { histories, isLast } = await this.#step(session, (view) =>
        view.page(keyPrefix, start),
      );
      for (const object of histories.flatMap((history) => objectOf(this.pick(history)) ?? [])) {
        const common = commonPrefixOf(object.name, listing);
        if (common === undefined) yield object;
        else if (common !== folded) yield { name: common, type: 'prefix' };
        folded = common;
      }
      if (isLast) return;
      from = keyAfterPage(histories);
    }
  }

  async *versions(prefix: string): AsyncGenerator<VaultVersion, void> {
    for await (const histories of this.histories(prefix)) {
      yield* histories.flatMap(describeVersions);
    }
  }

  /** The version that this reader takes for the current one. */
  pick(history: NameHistory): NameVersion | undefined {
    const at = this.#at ?? Infinity;
    return history.find(({ time }) => time <= at);
  }

  #step<T>(session: NameSession, work: (view: NameView) => Promise<T>): Promise<T> {
    return this.#run(() =>
      session.run(async (view) => {
        if (this.#at !== undefined) await requireHistory(this.#context, view, this.#at);
        return work(view);
      }),
    );
  }
}

function commonPrefixOf(name: string, { prefix, delimiter = '/' }: Listing): string | undefined {
  const at =
    delimiter === '' || !name.startsWith(prefix) ? -1 : name.indexOf(delimiter, prefix.length);
  return at < 0 ? undefined : name.slice(0, at + delimiter.length);
}

function describeVersions(history: NameHistory): VaultVersion[] {
  return history.flatMap(({ object, isLost }, index) => {
    const next = history[index - 1];
    if (!object) return [];
    const deleted = next?.object === null;
    const replaced = next !== undefined && !deleted;
    return [{ ...object, deleted, replaced, lost: isLost, endedAt: next?.time ?? null }];
  });
}
