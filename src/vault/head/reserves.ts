import type { RoundFailure } from './quorum.js';
import type { RecordKeeper } from './record-keeper.js';
import type { ServerRounds } from './server-rounds.js';

/** The reserves of all of a vault's servers. */
export class Reserves {
  readonly #keepers: readonly RecordKeeper[];
  readonly #rounds: ServerRounds;

  constructor(keepers: readonly RecordKeeper[], rounds: ServerRounds) {
    this.#keepers = keepers;
    this.#rounds = rounds;
  }

  /**
   * Makes sure, before so many bytes are stored, that members which are getting full hold a reserve.
   * It resolves to those that have no room for it.
   */
  async ensure(bytes: number): Promise<RoundFailure[]> {
    const keepers = this.#keepers.filter(({ server }) => !server.draining);
    const due = keepers.filter(({ reserve }) => reserve.isDue(bytes));
    for (const keeper of keepers) if (!due.includes(keeper)) keeper.reserve.spend(bytes);
    const ensure = ({ reserve }: RecordKeeper): Promise<void> => reserve.ensure(bytes);
    const { failures } = await this.#rounds.ask(due, ensure, () => true);
    return failures.filter(({ isFull }) => isFull);
  }

  /** Gives the catalogue the room of every reserve. */
  async release(): Promise<void> {
    await this.#rounds.ask(this.#keepers, ({ reserve }) => reserve.release({ all: true }));
  }
}
