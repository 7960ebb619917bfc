import type { VaultLimits } from '../../runtime/vault-limits.js';
import type { GridServer } from '../../storage/grid-server.js';
import { StorageError } from '../../storage/storage-error.js';
import { compareRecords, hasHead, type Segment, type StoredHead } from './head.js';
import { damagedRecords, obsoleteRecords } from './obsolete-records.js';
import { holds, type HeadReply } from './quorum.js';
import type { RecordKeeper } from './record-keeper.js';
import type { ServerRounds } from './server-rounds.js';

export interface PrunerDeps {
  readonly vaultLimits: VaultLimits;
  /** Hears that a server did not delete old records. */
  onDeletionFailed(server: GridServer, error: StorageError): void;
}

/** A server after its old records have been deleted. */
export interface PrunedServer {
  readonly server: GridServer;
  /** Whether it is a member that lacks a part of the committed head's catalogue. */
  readonly lacksCatalogue: boolean;
  /** The segments of the heads that it still has. */
  readonly keptSegments: readonly Segment[];
}

/** Deletes the records that a vault's servers no longer need. */
export class RecordPruner {
  readonly #keepers: readonly RecordKeeper[];
  readonly #rounds: ServerRounds;
  readonly #deps: PrunerDeps;

  constructor(keepers: readonly RecordKeeper[], rounds: ServerRounds, deps: PrunerDeps) {
    this.#keepers = keepers;
    this.#rounds = rounds;
    this.#deps = deps;
  }

  /** Deletes what a write that failed has made obsolete. */
  async pruneUncommitted(replies: readonly HeadReply[]): Promise<void> {
    await this.#rounds.askRepliers(
      this.#keepers,
      replies,
      (keeper, reply) => this.#delete(keeper, obsoleteRecords(reply)),
      () => true,
    );
  }

  /**
   * Deletes the records that a committed head has replaced, and those that are damaged. A member
   * keeps its old head until it holds the new one's catalogue.
   */
  async prune(
    committed: StoredHead,
    replies: readonly HeadReply[],
    { waitsForAll = false } = {},
  ): Promise<readonly PrunedServer[]> {
    const pruneOn = async (keeper: RecordKeeper, reply: HeadReply): Promise<PrunedServer> => {
      const { server, records } = reply;
      const heads = [...records.values()].filter(hasHead).sort(compareRecords);
      const holdsCommitted = holds(reply, committed);
      const lacksCatalogue = await this.#lacksCatalogue(keeper, committed, heads[0]);
      const served = holdsCommitted && !lacksCatalogue ? committed : undefined;
      const obsolete = obsoleteRecords(reply, served);
      await this.#delete(keeper, [...obsolete, ...(holdsCommitted ? damagedRecords(reply) : [])]);
      const kept = [...records].filter(([id]) => !obsolete.includes(id));
      const keptSegments = kept.flatMap(([, record]) => record?.head?.segments ?? []);
      return { server, lacksCatalogue, keptSegments };
    };
    return (await this.#rounds.askRepliers(this.#keepers, replies, pruneOn, () => !waitsForAll))
      .replies;
  }

  /** Rejects if the server has so many records, and will not delete the obsolete ones. */
  async requireRoomForRecord(keeper: RecordKeeper, maxRecords: number): Promise<void> {
    const reply = keeper.lastReply;
    if (!reply || reply.records.size < this.#deps.vaultLimits.crowdedRecords) return;
    const obsolete = obsoleteRecords(reply);
    try {
      await this.#delete(keeper, obsolete);
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
      if (reply.records.size < maxRecords) return;
      const problem = `It has ${reply.records.size} records, and must be allowed to delete old ones.`;
      throw new StorageError('permanent', `${problem} ${error.message}`, { cause: error });
    }
  }

  /** A server that holds an older head is taken to hold that head's segments. */
  async #lacksCatalogue(
    keeper: RecordKeeper,
    committed: StoredHead,
    oldest: StoredHead | undefined,
  ): Promise<boolean> {
    const { members, nextMembers, segments } = committed.head;
    if (!(nextMembers ?? members).includes(keeper.server.storage.traits.identity)) return false;
    const held = oldest && compareRecords(oldest, committed) < 0 ? oldest.head.segments : [];
    const added = segments.filter(({ cap }) => !held.some((segment) => segment.cap === cap));
    return (await keeper.missingSegments(added)).length > 0;
  }

  async #delete(keeper: RecordKeeper, ids: readonly number[]): Promise<void> {
    try {
      await keeper.delete(ids);
    } catch (error) {
      if (error instanceof StorageError) this.#deps.onDeletionFailed(keeper.server, error);
      throw error;
    }
  }
}
