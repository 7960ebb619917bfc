import type { Waybill } from '../index.js';
import { ResticRun } from './restic-run.js';
import type { ResticRequest } from './restic-story.js';

/** How long a client may be silent before its run has ended. */
const QUIET_MS = {
  /** It has closed its connections. A proxy may do that after every request. */
  disconnected: 1000,
  /** restic waits up to a minute before it tries a request again. */
  connected: 2 * 60_000,
  /** restic writes its lock anew every five minutes. */
  locked: 10 * 60_000,
};

/** A connection of a listening server. */
export interface Connection {
  readonly remoteAddress?: string | undefined;
  once(event: 'close', listener: () => void): unknown;
}

/** Who sends a request. */
export interface Client {
  readonly user: string | undefined;
  /** Such as `backups:laptop`. */
  readonly repository: string;
  /** Undefined for the one restic that has started this process. */
  readonly connection: Connection | undefined;
}

interface Burst {
  readonly key: string;
  readonly run: ResticRun;
  readonly connections: Set<Connection>;
  readonly endsWithServer: boolean;
  openRequests: number;
  cancelEnd: (() => void) | undefined;
}

/** Groups requests into runs: one for a restic process, or for each burst of a client's requests. */
export class ClientRuns {
  readonly #waybill: Waybill;
  readonly #tell: (line: string) => void;
  readonly #bursts = new Map<string, Burst>();
  readonly #burstOf = new WeakMap<Connection, Burst>();
  readonly #ending = new Set<Promise<void>>();

  constructor(waybill: Waybill, tell: (line: string) => void) {
    this.#waybill = waybill;
    this.#tell = tell;
  }

  /** Answers a request in its client's run, which `onRun` is given first. */
  async answer(
    client: Client,
    request: ResticRequest,
    work: () => Promise<void>,
    onRun: (run: ResticRun) => void,
  ): Promise<void> {
    const burst = this.#join(client);
    onRun(burst.run);
    burst.cancelEnd?.();
    burst.openRequests++;
    try {
      await burst.run.answer(request, work);
    } finally {
      burst.openRequests--;
      this.#endWhenQuiet(burst);
    }
  }

  async endAll(): Promise<void> {
    for (const burst of this.#bursts.values()) this.#end(burst);
    await Promise.all(this.#ending);
  }

  #join({ user, repository, connection }: Client): Burst {
    const key = JSON.stringify([user, repository, connection?.remoteAddress]);
    const burst = this.#bursts.get(key) ?? {
      key,
      run: new ResticRun(
        this.#waybill.runs.start({ kind: 'restic', label: repository }),
        this.#tell,
      ),
      connections: new Set(),
      endsWithServer: connection === undefined,
      openRequests: 0,
      cancelEnd: undefined,
    };
    this.#bursts.set(key, burst);
    if (connection) this.#attach(connection, burst);
    return burst;
  }

  #attach(connection: Connection, burst: Burst): void {
    const former = this.#burstOf.get(connection);
    if (former === burst) return;
    if (former) this.#detach(connection);
    else connection.once('close', () => this.#detach(connection));
    this.#burstOf.set(connection, burst);
    burst.connections.add(connection);
  }

  #detach(connection: Connection): void {
    const burst = this.#burstOf.get(connection);
    if (burst?.connections.delete(connection)) this.#endWhenQuiet(burst);
  }

  #endWhenQuiet(burst: Burst): void {
    const { key, run, connections, openRequests, endsWithServer } = burst;
    if (openRequests > 0 || endsWithServer || this.#bursts.get(key) !== burst) return;
    if (run.story.hasUnlocked) {
      this.#end(burst);
      return;
    }
    const state = connections.size > 0 ? 'connected' : 'disconnected';
    burst.cancelEnd?.();
    burst.cancelEnd = this.#waybill.clock.after(
      QUIET_MS[run.story.holdsLock ? 'locked' : state],
      () => this.#end(burst),
    );
  }

  #end(burst: Burst): void {
    burst.cancelEnd?.();
    this.#bursts.delete(burst.key);
    const ending = burst.run.end().finally(() => this.#ending.delete(ending));
    this.#ending.add(ending);
  }
}
