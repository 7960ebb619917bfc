import { formatList, formatShares, inWords, pluralize } from '../base/format-text.js';
import { sharesOn, unmetConstraint } from './constraints.js';
import { decide, defaultPolicy } from './decide.js';
import { distinctHolders, maximumMatching } from './happiness.js';
import type { Holder, PlacementInput, PlacementServer, Shortfall } from './layout.js';
import { afterUploads } from './verdict.js';

/** Why the best plan falls short, and the smallest fix. Server ids in the text are not escaped. */
export interface Diagnosis {
  readonly cause: string;
  readonly remedy: string;
}

/** Null if the best plan for this input reaches `happy` and meets the rules. */
export function diagnose(input: PlacementInput): Diagnosis | null {
  const { uploads, shortfall, happiness } = decide(input, defaultPolicy);
  if (shortfall === null) return null;
  const servers = afterUploads(input, uploads).servers.filter(({ draining }) => !draining);
  return {
    cause: causeOf({ ...input, servers }, shortfall, happiness),
    remedy: remedyFor(input, happiness),
  };
}

function causeOf(best: PlacementInput, shortfall: Shortfall, happiness: number): string {
  const { servers, needed = 1, rules = {} } = best;
  if (shortfall === 'zone-loss' || shortfall === 'preferred-short') {
    const left = unmetConstraint(servers, needed, rules)?.servers ?? [];
    const held = `${pluralize(sharesOn(left).size, 'distinct share')}, and ${needed} are needed`;
    if (shortfall === 'preferred-short') return `The preferred servers have ${held}.`;
    const lost = servers.filter((server) => server.shares.length > 0 && !left.includes(server));
    const zones = new Set(lost.map(({ id, zone }) => (zone === undefined ? id : `zone ${zone}`)));
    return `Losing ${formatList([...zones])} would leave ${held}.`;
  }
  const holders = distinctHolders(servers);
  if (holders.length === 0) return 'No server holds or takes a share.';
  const violators = hallViolators(holders);
  if (violators.length > 0) {
    const names = formatList(violators.map(({ id }) => id));
    const shares = formatShares([...sharesOn(violators)]);
    return `${names} hold only ${shares} and take no more, so happiness stops at ${happiness}.`;
  }
  const verbs = holders.length === 1 ? 'holds or takes' : 'hold or take';
  return `Only ${pluralize(holders.length, 'server')} ${verbs} shares: ${formatList(holders.map((h) => h.id))}.`;
}

/**
 * The holders that together have fewer distinct shares than members, violating Hall's condition.
 */
function hallViolators(holders: readonly Holder[]): Holder[] {
  const matching = maximumMatching(holders);
  const violators = new Set(
    holders.filter(({ id }) => !matching.some(({ server }) => server === id)),
  );
  for (const { shares } of violators) {
    for (const { server, share } of matching) {
      const matched = shares.includes(share) && holders.find(({ id }) => id === server);
      if (matched) violators.add(matched);
    }
  }
  return holders.filter((holder) => violators.has(holder));
}

function remedyFor(input: PlacementInput, happiness: number): string {
  const { total, happy = 1, rules = {} } = input;
  const suffices = (changed: PlacementInput): boolean =>
    decide(changed, defaultPolicy).shortfall === null;
  const withMore = (count: number, preferred: boolean): PlacementInput => ({
    ...input,
    servers: [...input.servers, ...newServers(input, count, preferred)],
  });

  // No rule needs more new servers than there are shares, and one for each zone that may be lost.
  const most = Math.min(total + (rules.surviveZoneLoss ?? 0), 2 * total);
  const preferred = Boolean(rules.restoreFromPreferred) && !suffices(withMore(most, false));
  let fewest = Math.max(1, happy - happiness);
  let enough = most;
  if (!suffices(withMore(enough, preferred))) return 'Ask for less: no number of servers would do.';
  while (fewest < enough) {
    const count = (fewest + enough) >> 1;
    if (suffices(withMore(count, preferred))) enough = count;
    else fewest = count + 1;
  }

  const kind = `${preferred ? 'preferred, ' : ''}writable ${enough === 1 ? 'server' : 'servers'}`;
  const where = rules.surviveZoneLoss ? zoned(enough) : '';
  const unlimited = { ...input, rules: { ...rules, maxSharesPerServer: undefined } };
  const otherwise = suffices(unlimited) ? ', or raise maxSharesPerServer' : '';
  return `Add ${inWords(enough)} more ${kind}${where}${otherwise}.`;
}

function zoned(count: number): string {
  return count === 1 ? ' in a new zone' : ', each in a new zone';
}

function newServers(input: PlacementInput, count: number, preferred: boolean): PlacementServer[] {
  const unused = '+'.repeat(1 + input.servers.reduce((most, s) => Math.max(most, s.id.length), 0));
  return Array.from({ length: count }, (_, index) => ({
    id: `${unused}${index}`,
    writable: true,
    shares: [],
    preferred,
  }));
}
