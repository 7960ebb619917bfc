import { pMapIterable } from 'p-map';
import { CancelScope } from '../../base/cancel-scope.js';
import { pluralize } from '../../base/format-text.js';
import { asWaybillError } from '../../errors.js';
import type { FileHealth } from '../../health/results.js';
import { useBulkListings } from '../../health/use-bulk-listings.js';
import { HealthSessionImpl, type RepairOptions } from '../../runtime/health-session.js';
import type { VaultContext } from '../context.js';
import { JournalFiles, type NeededFiles } from '../files/journal-files.js';
import { namesThatNeed, reachCurrentNames } from '../files/needed-files.js';
import type { ReachedFile } from '../files/reachable-files.js';
import type { HeadHealth, VaultFileOutcome } from '../results.js';
import { noHeadError } from './head-errors.js';
import { compareRecords } from './head.js';
import { newestHead, type Round } from './quorum.js';

const FILE_CONCURRENCY = 8;
export const LAST_CHECK = 'last check';

/** Checks, repairs and renews what a vault's names need, its catalogue and its head. */
export class VaultHealth {
  readonly #context: VaultContext;

  constructor(context: VaultContext) {
    this.#context = context;
  }

  /** Visits each file once. Those that are lost come last, with the names that need them. */
  async *visit<Result extends FileHealth>(
    work: (session: HealthSessionImpl, cap: string) => Promise<Result>,
    options: RepairOptions & { readonly recordsCheck: boolean },
  ): AsyncGenerator<VaultFileOutcome<Result>, void> {
    const { runtime, notes, clock, name } = this.#context;
    const { recordsCheck, ...healthOptions } = options;
    const scope = new CancelScope(runtime.scope.signal, options.signal);
    const session = new HealthSessionImpl(runtime, healthOptions);
    const visitOne = async ([storageIndex, file]: [string, ReachedFile]): Promise<
      VaultFileOutcome<Result>
    > => {
      const known = { storageIndex, verifyCap: file.verifyCap, label: `${name}:${file.label}` };
      try {
        return { ...known, result: await work(session, file.verifyCap), error: null };
      } catch (error) {
        scope.signal.throwIfAborted();
        const { code, message } = asWaybillError(error);
        return { ...known, result: null, error: { code, message } };
      }
    };
    try {
      const isVerifying = session.depth === 'content';
      const { files, unread } = await this.#neededFiles(!isVerifying, scope.signal);
      if (!isVerifying) useBulkListings(session.client, files.keys());
      const lost = new Map<string, VaultFileOutcome<Result>>();
      let healthy = unread.length === 0;
      for await (const outcome of pMapIterable(files, visitOne, {
        concurrency: FILE_CONCURRENCY,
      })) {
        if (outcome.result?.recoverable === false) lost.set(outcome.storageIndex, outcome);
        else {
          healthy &&= outcome.result?.healthy === true;
          yield outcome;
        }
      }
      const namesOf = await namesThatNeed(this.#context, [...lost.keys()], scope.signal);
      for (const [storageIndex, outcome] of lost) {
        const lostNames = namesOf.get(storageIndex);
        if (!lostNames) continue;
        healthy = false;
        yield { ...outcome, lostNames };
      }
      for (const {
        label,
        error: { code, message },
      } of unread) {
        yield {
          storageIndex: '',
          verifyCap: '',
          label: `${name}:${label}`,
          result: null,
          error: { code, message },
        };
      }
      if (recordsCheck) await notes.set(LAST_CHECK, { time: clock.now(), healthy });
    } finally {
      scope.cancel();
      await session.close();
    }
  }

  async checkHead(): Promise<HeadHealth> {
    return this.#healthOf(await this.#context.servers.verify());
  }

  #healthOf(round: Round): HeadHealth {
    const newest = newestHead(round.replies);
    if (!newest) throw noHeadError(round);
    const problems = round.replies.flatMap(({ server, records }) => {
      const held = [...records.values()];
      if (held.includes(null)) {
        return [{ server: server.id, message: 'It has a damaged or forged head.' }];
      }
      const isRecent = held.some(
        (record) => record?.head && (compareRecords(record, newest) === 0 || server.draining),
      );
      return isRecent ? [] : [{ server: server.id, message: 'It lacks the newest head.' }];
    });
    problems.push(...round.failures);
    const identities = [...newest.head.members, ...(newest.head.nextMembers ?? [])];
    const { servers } = this.#context.waybill;
    const members = servers
      .filter(({ identity }) => identities.includes(identity))
      .map(({ id }) => id);
    const strangers = new Set(identities).size - members.length;
    if (strangers > 0) {
      const message = `Its quorum counts ${pluralize(strangers, 'server')} that this home lacks.`;
      problems.push({ server: '(the vault)', message });
    }
    return { healthy: problems.length === 0, members, problems };
  }

  /**
   * Unless the head is in order, the writer commits, which also makes this home's servers the quorum.
   * A reader copies the head.
   */
  async repairHead(): Promise<HeadHealth> {
    const { catalogue, servers } = this.#context;
    const { head, doubt } = await catalogue.readHead();
    if (doubt) throw doubt;
    const round = await servers.verify();
    const health = this.#healthOf(round);
    const newest = newestHead(round.replies);
    if (await this.#context.isWriter(head)) {
      if (health.healthy && isSettled(round, servers.wantedMembers)) return health;
      await catalogue.commit(() => undefined);
    } else {
      if (health.healthy || !newest) return health;
      await servers.write(newest, () => false);
    }
    return this.checkHead();
  }

  async renewHead(): Promise<HeadHealth> {
    const { failures: problems } = await this.#context.servers.renew();
    return { healthy: problems.length === 0, members: (await this.checkHead()).members, problems };
  }

  /** Makes the journal's table of files list what the vault needs now, and nothing that it deleted. */
  async updateJournal(signal: AbortSignal): Promise<void> {
    const listed = await JournalFiles.load(this.#context);
    if (await listed.recall(signal)) return;
    const { reached, snapshot } = await reachCurrentNames(this.#context, signal);
    await listed.update({ snapshot, files: reached.files, unread: reached.unread });
    reached.requireComplete('Some files were not found');
  }

  /** If `mayRecall` is set and the vault has not changed, they come from the journal. */
  async #neededFiles(mayRecall: boolean, signal: AbortSignal): Promise<NeededFiles> {
    const listed = mayRecall ? await JournalFiles.load(this.#context) : undefined;
    const recalled = await listed?.recall(signal);
    if (recalled) return recalled;
    const { reached, snapshot } = await reachCurrentNames(this.#context, signal);
    const needed = { snapshot, files: reached.files, unread: reached.unread };
    await listed?.update(needed);
    return needed;
  }
}

/** Whether a commit would change nothing: each server holds one record, and the members stay. */
function isSettled({ replies }: Round, wantedMembers: readonly string[]): boolean {
  const head = newestHead(replies)?.head;
  return (
    replies.every(({ records }) => records.size === 1) &&
    head?.nextMembers === null &&
    head.members.join() === wantedMembers.join()
  );
}
