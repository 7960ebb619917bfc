import { toBase32 } from '../format/base32.js';
import type { VerifyCap } from '../format/cap.js';
import { sharesOn } from '../placement/constraints.js';
import type { PlacementInput } from '../placement/layout.js';
import { tolerableLosses } from '../placement/losses.js';
import { judge } from '../placement/verdict.js';
import { describeHealth } from './describe-health.js';
import type { HealthGrid } from './grid-client.js';
import type { FileHealth } from './results.js';
import { isUsable, type Survey } from './survey.js';

/** No server is involved, so nothing can go wrong. */
export function literalHealth(): FileHealth {
  return {
    storageIndex: null,
    healthy: true,
    recoverable: true,
    verified: true,
    happiness: 0,
    happy: 0,
    needed: 0,
    total: 0,
    tolerableLosses: 0,
    shortfall: null,
    holdings: [],
    missing: [],
    corrupt: [],
    unreadable: [],
    unreachable: [],
    message: 'Healthy: the cap itself holds the content, and needs no server.',
  };
}

/** The good shares on the servers that answered, and the constraints that the file must meet. */
export function layoutOf(
  grid: HealthGrid,
  { needed, total }: VerifyCap,
  { copies, unreachable }: Survey,
): Required<PlacementInput> {
  const servers = grid.servers
    .filter(({ id }) => !unreachable.some(({ server }) => server === id))
    .map(({ id, zone, preferred, draining }) => {
      const own = copies.filter(({ server }) => server === id);
      const shares = own.filter(isUsable).map(({ share }) => share);
      const barred = own.filter((copy) => !isUsable(copy)).map(({ share }) => share);
      return { id, zone, preferred, draining, writable: true, shares, barred };
    });
  // The file may have been stored with fewer shares than this home asks happiness of.
  return { needed, total, happy: Math.min(grid.happy, total), rules: grid.rules, servers };
}

export function assess(grid: HealthGrid, cap: VerifyCap, survey: Survey): FileHealth {
  const layout = layoutOf(grid, cap, survey);
  const { needed, total, happy } = layout;
  const { happiness, homeless: missing, shortfall } = judge(layout);
  const holdings = layout.servers
    .filter(({ shares }) => shares.length > 0)
    .map(({ id, shares, draining = false }) => ({ id, shares, draining }));
  const recoverable = sharesOn(holdings).size >= needed;
  const lasting = holdings.filter(({ draining }) => !draining);
  const { copies, unreachable } = survey;
  const facts = {
    storageIndex: toBase32(cap.storageIndex),
    healthy: missing.length === 0 && shortfall === null,
    recoverable,
    verified: copies.length > 0 && copies.every(({ state }) => state !== 'listed'),
    happiness,
    happy,
    needed,
    total,
    tolerableLosses: recoverable ? Math.max(0, tolerableLosses(lasting, needed)) : -1,
    shortfall,
    holdings,
    missing,
    corrupt: copies
      .filter((copy) => copy.state === 'corrupt')
      .map(({ server, share, part }) => ({ server, share, part })),
    unreadable: copies
      .filter((copy) => copy.state === 'unreadable')
      .map(({ server, share, message }) => ({ server, share, message })),
    unreachable,
  };
  return { ...facts, message: describeHealth(facts) };
}
