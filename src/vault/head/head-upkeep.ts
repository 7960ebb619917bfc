import { pluralize } from '../../base/format-text.js';
import type { HeadHealth } from '../../health/results.js';
import type { VaultContext } from '../context.js';
import { noHeadError } from './head-errors.js';
import { compareRecords } from './head.js';
import { newestHead, type Round } from './quorum.js';

/** Checks, repairs and renews a vault's head. */
export class HeadUpkeep {
  readonly #context: VaultContext;

  constructor(context: VaultContext) {
    this.#context = context;
  }

  async check(): Promise<HeadHealth> {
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
  async repair(): Promise<HeadHealth> {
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
    return this.check();
  }

  async renew(): Promise<HeadHealth> {
    const { failures: problems } = await this.#context.servers.renew();
    return { healthy: problems.length === 0, members: (await this.check()).members, problems };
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
