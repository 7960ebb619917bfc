import type { Clock } from '../../base/clock.js';
import { Condition } from '../../base/condition.js';
import { asWaybillError, invariant, type WaybillError } from '../../errors.js';
import { StorageError } from '../../storage/storage-error.js';
import type { HeadReply, Round, RoundFailure } from './quorum.js';
import type { RecordKeeper } from './record-keeper.js';

/** Once a round has enough replies, it waits this long for the servers that are usually prompt. */
const MAX_EXTRA_WAIT_MS = 2000;
/** A server that is slow gets no further request while it has this many unanswered. */
const MAX_OPEN_REQUESTS = 8;

interface Pace {
  openRequests: number;
  isSlow: boolean;
}

/** Asks several servers at once, without letting a slow one hold up the rest. */
export class ServerRounds {
  readonly #clock: Clock;
  readonly #paces = new Map<RecordKeeper, Pace>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Ends when all have answered, or when there are enough replies and the rest are slow. */
  async ask<Reply>(
    keepers: readonly RecordKeeper[],
    ask: (keeper: RecordKeeper) => Promise<Reply>,
    isEnough: (replies: readonly Reply[]) => boolean = () => false,
  ): Promise<Round<Reply>> {
    const replies: Reply[] = [];
    const failures: RoundFailure[] = [];
    const errors: WaybillError[] = [];
    const waiting = new Set(keepers);
    const answered = new Condition();
    let isOver = false;
    const askOne = async (keeper: RecordKeeper): Promise<void> => {
      const pace = this.#paceOf(keeper);
      pace.openRequests++;
      try {
        if (pace.isSlow && pace.openRequests > MAX_OPEN_REQUESTS) throw notAnswering();
        replies.push(await ask(keeper));
        if (!isOver) pace.isSlow = false;
      } catch (error) {
        if (error instanceof StorageError) failures.push(failureOf(keeper, error));
        else errors.push(asWaybillError(error));
      }
      pace.openRequests--;
      waiting.delete(keeper);
      answered.notifyAll();
    };
    for (const keeper of keepers) void askOne(keeper);

    while (waiting.size > 0 && !isEnough(replies)) await answered.wait();
    while ([...waiting].some((keeper) => !this.#paceOf(keeper).isSlow)) {
      if (!(await answered.waitAtMost(this.#clock, MAX_EXTRA_WAIT_MS))) break;
    }
    isOver = true;
    for (const keeper of waiting) {
      this.#paceOf(keeper).isSlow = true;
      failures.push(failureOf(keeper, notAnswering()));
    }
    if (errors[0]) throw errors[0];
    return { replies: [...replies], failures: [...failures] };
  }

  /** Asks the servers that gave these replies. */
  askRepliers<Result>(
    keepers: readonly RecordKeeper[],
    replies: readonly HeadReply[],
    ask: (keeper: RecordKeeper, reply: HeadReply) => Promise<Result>,
    isEnough?: () => boolean,
  ): Promise<Round<Result>> {
    const byServer = new Map(replies.map((reply) => [reply.server, reply]));
    const repliers = keepers.filter(({ server }) => byServer.has(server));
    const askOne = (keeper: RecordKeeper): Promise<Result> => {
      const reply = byServer.get(keeper.server);
      invariant(reply, 'a reply of each server that is asked');
      return ask(keeper, reply);
    };
    return this.ask(repliers, askOne, isEnough);
  }

  #paceOf(keeper: RecordKeeper): Pace {
    const pace = this.#paces.get(keeper) ?? { openRequests: 0, isSlow: false };
    this.#paces.set(keeper, pace);
    return pace;
  }
}

function failureOf({ server }: RecordKeeper, { fault, message }: StorageError): RoundFailure {
  return { server: server.id, message, isFull: fault === 'full' };
}

function notAnswering(): StorageError {
  return new StorageError('transient', 'It has not answered yet.');
}
