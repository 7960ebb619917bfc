import { pluralize, formatList, formatShares } from '../base/format-text.js';
import { sharesOn } from '../placement/constraints.js';
import type { Placement } from '../placement/layout.js';
import type { FileHealth } from './results.js';

type Facts = Omit<FileHealth, 'message'>;

export function describeHealth(facts: Facts): string {
  const { corrupt, unreadable, unreachable } = facts;
  const sentences = [
    ...(facts.recoverable ? whileRecoverable(facts) : whenLost(facts)),
    corrupt.length > 0 && `Corrupt: ${copiesNamed(corrupt)}.`,
    unreadable.length > 0 && `Unreadable: ${copiesNamed(unreadable)}.`,
    unreachable.length > 0 &&
      `No answer from ${formatList(unreachable.map(({ server }) => server))}.`,
  ];
  return sentences.filter(Boolean).join(' ');
}

function whenLost({ holdings, needed }: Facts): string[] {
  const found = pluralize(sharesOn(holdings).size, 'good share');
  return [`Unrecoverable: ${found} can be reached, and it takes ${needed} to rebuild the file.`];
}

function whileRecoverable(facts: Facts): (string | false)[] {
  const { healthy, happiness, happy, total, missing, shortfall, tolerableLosses } = facts;
  const draining = facts.holdings.filter((holder) => holder.draining).map(({ id }) => id);
  return [
    `${healthy ? 'Healthy' : 'Unhealthy'}: ${total - missing.length} of ${pluralize(total, 'share')},`,
    `happiness ${happiness}${happiness < happy ? ` where ${happy} is wanted` : ''}.`,
    tolerableLosses > 0
      ? `Any ${pluralize(tolerableLosses, 'server')} can be lost.`
      : 'The loss of one server may lose the file.',
    missing.length > 0 && `Missing: ${formatShares(missing)}.`,
    shortfall === 'zone-loss' && 'Too few shares would outlast a lost zone (surviveZoneLoss).',
    shortfall === 'preferred-short' &&
      'The preferred servers cannot restore it alone (restoreFromPreferred).',
    draining.length > 0 && `Draining, and not counted: ${formatList(draining)}.`,
  ];
}

function copiesNamed(copies: readonly Placement[]): string {
  return formatList(copies.map(({ server, share }) => `share ${share} on ${server}`));
}
