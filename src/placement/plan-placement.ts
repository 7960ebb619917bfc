import { checkInput } from './check-input.js';
import { Draft } from './draft.js';
import { happiness } from './happiness.js';
import type { PlacementInput, PlacementRules, Plan } from './layout.js';
import { meetDemands } from './satisfy-constraints.js';
import { raiseHappiness } from './raise-happiness.js';

/**
 * The uploads that give the highest happiness, store every share, and are the fewest that do.
 * Leftover shares are spread evenly, and earlier servers are used before later ones. Rules add
 * copies where they need them. It is pure and deterministic.
 *
 * @example
 * ```ts
 * planPlacement({ total: 10, servers: [{ id: 'a', writable: true, shares: [] }] });
 * // { uploads: [{ server: 'a', share: 0 }, …], happiness: 1 }
 * ```
 */
export function planPlacement(input: PlacementInput): Plan {
  checkInput(input);
  const draft = meetRules(input);
  storeLeftovers(draft);
  return { uploads: draft.uploads, happiness: happiness(draft.seats) };
}

function meetRules(input: PlacementInput): Draft {
  const { needed = 1, happy = 1, rules = {} } = input;
  const draft = new Draft(input);
  const highest = raiseHappiness(draft);
  if (meetDemands(draft, needed, rules)) return draft;

  // The matching may have used capacity that a rule needs, so try again with the rules first.
  if (rules.maxSharesPerServer !== undefined && highest >= happy) {
    const other = new Draft(input);
    if (meetDemands(other, needed, rules, () => raiseHappiness(other) >= happy)) return other;
  }
  // No plan meets both rules. A repair still wants whichever one can be met.
  if (rules.restoreFromPreferred && rules.surviveZoneLoss) {
    const singly: PlacementRules[] = [{ restoreFromPreferred: false }, { surviveZoneLoss: 0 }];
    singly.some((waiver) => meetDemands(draft, needed, { ...rules, ...waiver }));
  }
  return draft;
}

/**
 * Places the shares that no server has yet. Reserved ones go first, so the rest spread around them.
 */
function storeLeftovers(draft: Draft): void {
  const reserved = draft.seats.flatMap(({ server }) => server.reserved ?? []);
  reserved.sort((a, b) => b.sentBytes - a.sentBytes);
  for (const share of [...reserved.map((slot) => slot.share), ...draft.shares]) {
    if (draft.copies(share) > 0) continue;
    const [best] = draft.moves(draft.seats, [share]);
    if (best) draft.make(best);
  }
}
