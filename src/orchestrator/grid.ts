import { forAudience } from '../base/audience.js';
import { WaybillError } from '../errors.js';
import { orderServers } from '../placement/server-order.js';
import type { GridServer } from '../storage/grid-server.js';

/** The configured servers. */
export class Grid {
  readonly servers: readonly GridServer[];
  readonly #byId: ReadonlyMap<string, GridServer>;

  constructor(servers: readonly GridServer[]) {
    this.servers = servers;
    this.#byId = new Map(servers.map((server) => [server.id, server]));
  }

  find(id: string): GridServer | undefined {
    return this.#byId.get(id);
  }

  /** The servers in one file's order. */
  order(storageIndex: Uint8Array): GridServer[] {
    const seeded = this.servers.map((server) => ({
      server,
      permutationSeed: server.storage.traits.permutationSeed,
      preferred: server.preferred,
      zone: server.zone,
      weight: server.weight,
    }));
    return orderServers(storageIndex, seeded).map(({ server }) => server);
  }

  requireServers(): void {
    if (this.servers.length > 0) return;
    const advice = forAudience({
      command:
        'Make a grid with `waybill init --folder DIR…` or `waybill server add URL`, or try Waybill out ' +
        'with `waybill put --trial FILE`.',
      program: 'Pass the option "servers", or make a grid with initHome() or addServer().',
    });
    throw new WaybillError('EMPTY_GRID', `There are no servers. ${advice}`);
  }
}
