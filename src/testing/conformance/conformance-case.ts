import type { StorageServer } from '../../storage/storage-server.js';

/** One test. `run` rejects if the server fails it. */
export interface ConformanceCase {
  readonly name: string;
  readonly run: () => Promise<void>;
}

/** Makes a new client. All clients must reach the same store. The suite closes each. */
export type Connect = () => StorageServer | Promise<StorageServer>;

/** The back end under test, and its behaviour on the points where back ends may differ. */
export interface ConformanceOptions {
  /** The store may hold other files, and needs room for some 60 shares of three writes. */
  readonly connect: Connect;
  /** Whether `discard` removes a share, or only reports it. */
  readonly discardRemoves: boolean;
  /**
   * Whether a share in progress under another secret probes as `foreign` and bars an allocation.
   * If not, each secret has a partial share of its own.
   */
  readonly seesForeignPartials: boolean;
  /** False if a share of one write needs no allocation, and so has no partial state. */
  readonly reservesSmallShares: boolean;
}

/** Checks by name. Each is given a connected server. */
export type Checks = Record<string, (server: StorageServer) => Promise<void>>;

/** Runs work on a new connection, and closes it. */
export async function withConnection(
  connect: Connect,
  work: (server: StorageServer) => Promise<void>,
): Promise<void> {
  const server = await connect();
  try {
    await work(server);
  } finally {
    await server.close();
  }
}

export function casesOf(connect: Connect, checks: Checks): ConformanceCase[] {
  return Object.entries(checks).map(([name, check]) => ({
    name,
    run: () => withConnection(connect, check),
  }));
}
