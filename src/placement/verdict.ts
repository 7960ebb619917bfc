import { sharesOn, unmetConstraint } from './constraints.js';
import { happiness } from './happiness.js';
import type { Placement, PlacementInput, Shortfall, Verdict } from './layout.js';

/** How good the complete shares of a layout are. Reservations and draining servers do not count. */
export function judge(input: PlacementInput): Verdict {
  const { total, needed = 1, happy = 1, rules = {} } = input;
  const servers = input.servers.filter(({ draining }) => !draining);
  const stored = sharesOn(servers);
  const reached = happiness(servers);

  let shortfall: Shortfall | null;
  if (reached >= happy && stored.size >= needed) {
    shortfall = unmetConstraint(servers, needed, rules)?.rule ?? null;
  } else if (servers.filter((s) => s.writable || s.shares.length > 0).length < needed) {
    shortfall = 'too-few-servers';
  } else {
    shortfall = reached < needed ? 'not-spread' : 'below-happy';
  }
  const homeless = [...Array(total).keys()].filter((share) => !stored.has(share));
  return { happiness: reached, homeless, shortfall };
}

/** The layout once these uploads are complete. */
export function afterUploads(input: PlacementInput, uploads: readonly Placement[]): PlacementInput {
  const gains = new Map<string, number[]>();
  for (const { server, share } of uploads) gains.set(server, [...(gains.get(server) ?? []), share]);
  const servers = input.servers.map((server) => {
    const gained = gains.get(server.id);
    return gained ? { ...server, shares: [...server.shares, ...gained] } : server;
  });
  return { ...input, servers };
}
