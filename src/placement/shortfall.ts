import { pluralize, formatShares } from '../base/format-text.js';
import type { PlacementInput, Verdict } from './layout.js';

/** Describes a verdict's shortfall in a few sentences. */
export function describeShortfall(input: PlacementInput, verdict: Verdict): string {
  const { happy = 1 } = input;
  const { happiness, homeless } = verdict;
  const sentences = [
    reasonFor(input, verdict),
    `Happiness is ${happiness}, and ${happy} is wanted.`,
    homeless.length > 0 && `No server takes ${formatShares(homeless)}.`,
    isSearchBounded(input, verdict) &&
      'With maxSharesPerServer the search for a plan is bounded, and on a large grid may miss one.',
  ];
  return sentences.filter(Boolean).join(' ');
}

function reasonFor({ needed = 1, rules, servers }: PlacementInput, verdict: Verdict): string {
  const distinct = pluralize(needed, 'distinct share');
  switch (verdict.shortfall) {
    case 'too-few-servers': {
      const usable = servers.filter((s) => !s.draining && (s.writable || s.shares.length > 0));
      return `Too few servers: ${usable.length} can hold shares, and a restore needs ${distinct}.`;
    }
    case 'not-spread':
      return `The shares cannot be spread so that ${needed} servers each have a different one.`;
    case 'zone-loss': {
      const zones = pluralize(rules?.surviveZoneLoss ?? 0, 'zone');
      return `The loss of ${zones} could leave fewer than ${distinct} (surviveZoneLoss).`;
    }
    case 'preferred-short':
      return `The preferred servers cannot hold ${distinct} between them (restoreFromPreferred).`;
    case 'below-happy':
    case null:
      return 'Too few servers can each have a different share.';
  }
}

function isSearchBounded({ rules }: PlacementInput, { shortfall }: Verdict): boolean {
  const byRule = shortfall === 'zone-loss' || shortfall === 'preferred-short';
  return byRule && rules?.maxSharesPerServer !== undefined;
}
