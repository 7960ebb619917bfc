import { checkInput } from './check-input.js';
import { DraftPlan } from './draft-plan.js';
import { happiness } from './happiness.js';
import type { PlacementInput, PlacementRules, Plan } from './layout.js';
import { raiseHappiness } from './raise-happiness.js';
import { satisfyConstraints } from './satisfy-constraints.js';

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
  return { uploads: draft.uploads, happiness: happiness(draft.servers) };
}

function meetRules(input: PlacementInput): DraftPlan {
  const { needed = 1, happy = 1, rules = {} } = input;
  const draft = new DraftPlan(input);
  const highest = raiseHappiness(draft);
  if (satisfyConstraints(draft, needed, rules)) return draft;

  // The matching may have used capacity that a rule needs, so try again with the rules first.
  if (rules.maxSharesPerServer !== undefined && highest >= happy) {
    const other = new DraftPlan(input);
    if (satisfyConstraints(other, needed, rules, () => raiseHappiness(other) >= happy)) {
      return other;
    }
  }
  // No plan meets both rules. A repair still wants whichever one can be met.
  if (rules.restoreFromPreferred && rules.surviveZoneLoss) {
    const singly: PlacementRules[] = [{ restoreFromPreferred: false }, { surviveZoneLoss: 0 }];
    singly.some((waiver) => satisfyConstraints(draft, needed, { ...rules, ...waiver }));
  }
  return draft;
}

/**
 * Places the shares that no server has yet. Reserved ones go first, so the rest spread around them.
 */
function storeLeftovers(draft: DraftPlan): void {
  const reserved = draft.servers.flatMap(({ input }) => input.reserved ?? []);
  reserved.sort((a, b) => b.sentBytes - a.sentBytes);
  for (const share of [...reserved.map((reservation) => reservation.share), ...draft.shares]) {
    if (draft.copies(share) > 0) continue;
    const [best] = draft.candidates(draft.servers, [share]);
    if (best) draft.assign(best);
  }
}
