import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../errors.js';
import type { HeadHealth } from '../../health/results.js';
import type { Compactor } from '../catalogue/compactor.js';
import { repairSegments, spareShares } from '../catalogue/segment-copies.js';
import type { VaultContext } from '../context.js';
import { assessHead } from './head-health.js';
import type { Head } from './head.js';
import type { HeadReading } from './judge-round.js';
import { damagedRecords } from './obsolete-records.js';
import { covers, hasQuorum, holds, writeQuorum } from './quorum.js';
import { forceHead } from './start-line.js';

/** Checks, repairs and renews a vault's head, and sees that every member holds its catalogue. */
export class HeadUpkeep {
  readonly #context: VaultContext;
  readonly #compactor: Compactor;

  constructor(context: VaultContext, compactor: Compactor) {
    this.#context = context;
    this.#compactor = compactor;
  }

  async check(): Promise<HeadHealth> {
    return assessHead(this.#context, await this.#context.reader.verify());
  }

  /**
   * Unless all is in order, the writer commits, which also makes this home's servers the quorum. A
   * reader copies the head to where it is lacking.
   */
  async repair(): Promise<HeadHealth> {
    const context = this.#context;
    const { doubt } = await context.catalogue.readHead();
    if (doubt) throw doubt;
    const reading = await this.#verifyOrRewrite();
    if (reading.doubt) throw reading.doubt;
    const health = await assessHead(context, reading);
    const isWriter = await context.isWriter(reading.head);
    if (health.healthy && (!isWriter || this.#isSettled(reading))) return health;
    await (isWriter ? this.#commitAnew(reading) : this.#spread(reading));

    const repaired = await context.reader.verify();
    const hasLeftovers = repaired.round.replies.some(({ records }) => records.size > 1);
    // A commit does not wait for a server that has much to delete.
    if (!repaired.doubt && hasLeftovers) {
      await context.servers.pruner.prune(repaired.record, repaired.round.replies, {
        waitsForAll: true,
      });
      return this.check();
    }
    return assessHead(context, repaired);
  }

  async renew(): Promise<HeadHealth> {
    const { failures } = await this.#context.servers.renew();
    const problems = failures.map(({ server, message }) => ({ server, message }));
    return { healthy: problems.length === 0, members: (await this.check()).members, problems };
  }

  /**
   * Where most copies of the head have rotted, one good copy still tells what they were. The writer
   * can commit on that, as any change would, and so gives every server a good head again.
   */
  async #verifyOrRewrite(): Promise<HeadReading> {
    const context = this.#context;
    const reading = await context.reader.verify();
    const { obstacle, round, head } = reading;
    const isRot =
      obstacle === 'no quorum' && round.replies.some((one) => damagedRecords(one).length > 0);
    if (!isRot || !(await context.isWriter(head))) return reading;
    await context.catalogue.commit(() => undefined);
    return context.reader.verify();
  }

  async #commitAnew(reading: HeadReading): Promise<void> {
    const context = this.#context;
    const { head, round } = reading;
    if (this.#hasLostMembers(head)) await forceHead(context, reading, context.writerId);
    else if (!hasQuorum(round.replies, head, writeQuorum)) await this.#spread(reading);
    await context.catalogue.commit(() => undefined);
    await this.#compactor.spreadCatalogue();
    await context.servers.reserves.ensure(0);
  }

  /**
   * Whether this home's config has dropped so many members that no commit could succeed, as after one
   * disk of two was replaced. The head was read from a quorum, so a new line from it loses nothing.
   */
  #hasLostMembers({ members }: Head): boolean {
    const { servers, runtime } = this.#context;
    const configured = runtime.services.grid.servers.map((server) => ({ server }));
    return servers.areAllIdentified && !covers(configured, members, writeQuorum);
  }

  /** Copies the catalogue, and then the head, to the servers that lack them. */
  async #spread({ record, head, round }: HeadReading): Promise<void> {
    const context = this.#context;
    await repairSegments(context, head.segments).catch((error: unknown) => {
      context.logFailure(`The catalogue was not copied: ${messageOf(error)}`);
    });
    const lacking = round.replies.filter((reply) => !holds(reply, record));
    if (lacking.length === 0) return;
    const only = lacking.map(({ server }) => server);
    const written = await context.servers.write(record, () => false, only);
    context.logWrite(record, written, written.failures.length > 0 ? 'no quorum' : 'accepted');
    await context.servers.pruner.pruneUncommitted(written.replies);
  }

  /** Whether a commit would change nothing: each server holds one record, and the grid is the same. */
  #isSettled({ head, round }: HeadReading): boolean {
    const { servers, runtime } = this.#context;
    return (
      round.replies.every(({ records }) => records.size === 1) &&
      head.nextMembers === null &&
      isDeepStrictEqual(head.members, servers.wantedMembers) &&
      isDeepStrictEqual(head.grid, runtime.grid) &&
      head.segments.every((segment) => spareShares(this.#context, segment) === 0)
    );
  }
}
