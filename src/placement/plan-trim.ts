import { checkInput } from './check-input.js';
import type { Placement, PlacementInput, PlacementServer } from './layout.js';
import { judge } from './verdict.js';

/** A server, and how its copies can be given up. */
export interface TrimServer extends PlacementServer {
  /**
   * `each`: one share at a time. `all`: only all of a file's shares together, as when a lease is
   * left to run out. `none`: not at all.
   */
  readonly removable: 'each' | 'all' | 'none';
}

/** All that the choice of surplus copies depends on. */
export interface TrimInput extends PlacementInput {
  readonly servers: readonly TrimServer[];
}

/**
 * The copies that can go while every share, the happiness and every rule stay. No further copy can
 * go after them. A layout that is not healthy has no surplus.
 */
export function planTrim(input: TrimInput): Placement[] {
  checkInput(input);
  const { happiness } = judge(input);
  const isAsGood = (servers: readonly TrimServer[]): boolean => {
    const verdict = judge({ ...input, servers });
    return verdict.happiness === happiness && !verdict.shortfall && verdict.homeless.length === 0;
  };
  if (!isAsGood(input.servers)) return [];

  let { servers } = input;
  const surplus: Placement[] = [];
  for (const { id, shares } of candidatesOf(input)) {
    const without = servers.map((server) =>
      server.id === id
        ? { ...server, shares: server.shares.filter((share) => !shares.includes(share)) }
        : server,
    );
    if (!isAsGood(without)) continue;
    servers = without;
    surplus.push(...shares.map((share) => ({ server: id, share })));
  }
  return surplus;
}

/**
 * What could be removed in one step, in the order in which to try it. Whole servers come first,
 * since one copy that is kept keeps them all. Then come the servers with the most shares, and then
 * the least preferred.
 */
function candidatesOf({ servers }: TrimInput): { id: string; shares: readonly number[] }[] {
  const ranked = servers.toReversed().sort((a, b) => b.shares.length - a.shares.length);
  return [
    ...ranked.filter(({ removable }) => removable === 'all'),
    ...ranked
      .filter(({ removable }) => removable === 'each')
      .flatMap(({ id, shares }) => shares.map((share) => ({ id, shares: [share] }))),
  ];
}
