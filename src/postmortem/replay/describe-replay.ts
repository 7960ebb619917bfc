import { formatBytes, formatShares, pluralize } from '../../base/format-text.js';
import { describeRequest, describeUploads, describeVerdict } from '../log/describe-entry.js';
import { onOneLine, plainText } from '../plain-text.js';
import type { ReplayState } from './replay-state.js';
import type { Divergence, ReplayResult } from './replayer.js';
import type { ChangedDecision, WhatIf } from './what-if.js';

/**
 * Formats a replay's result as lines of text, with no control characters. `standing` adds the
 * upload's full state after the last event, which suits a replay with `to`.
 */
export function describeReplay(
  result: ReplayResult,
  options: { readonly standing?: boolean } = {},
): string[] {
  const { events, decisions, divergence, unchecked, state, standing, whatIf } = result;
  const extent = `${pluralize(events, 'event')} and ${pluralize(decisions, 'decision')}`;
  return [
    `Replayed ${extent}, ending in "${state}"${divergence ? '.' : ': no divergence.'}`,
    ...(divergence ? describeDivergence(divergence) : []),
    ...unchecked.map(
      ({ policy, decisions }) =>
        `Not checked: ${pluralize(decisions, 'decision')} by the policy "${policy}". To check, ` +
        'replay from a program that passes that policy.' +
        (whatIf ? ' Where no policy is supposed, the built-in one stands in for it below.' : ''),
    ),
    ...(options.standing ? describeState(standing) : []),
    ...(whatIf ? describeWhatIf(whatIf) : []),
  ].map(plainText);
}

function describeDivergence({ seq, kind, message, recorded, replayed }: Divergence): string[] {
  return [
    `Divergence at event ${seq} (${kind}). ${message}`,
    `  recorded: ${JSON.stringify(recorded)}`,
    `  replayed: ${JSON.stringify(replayed)}`,
  ];
}

function describeState(standing: ReplayState): string[] {
  const { seq, time, state, happiness, storedBytes, plannedBytes, plan, error } = standing;
  const stored = `${formatBytes(storedBytes)} of ${formatBytes(plannedBytes)} stored`;
  return [
    `After event ${seq}, at ${new Date(time).toISOString()}: ${state}, happiness ${happiness}, ${stored}.`,
    ...standing.servers.map(({ server, condition, shares, message }) => {
      const quoted = message === undefined ? '' : ` (${message})`;
      return `  ${server}: ${condition}${quoted}, holds ${formatShares(shares)}`;
    }),
    ...(plan.length > 0 ? [`  plan: ${describeUploads(plan)}`] : []),
    ...standing.open.map((sent) => `  open: ${describeRequest(sent)}`),
    ...(error ? [`  ${error.code}: ${onOneLine(error.message)}`] : []),
  ];
}

function describeWhatIf({ supposing, changed, changes, confirmed, caveat }: WhatIf): string[] {
  const [recorded, supposed] = [confirmed.recorded, confirmed.supposed].map(describeVerdict);
  return [
    `What if (${supposing}): ${pluralize(changed, 'decision')} would differ.`,
    ...changes.flatMap(describeChange),
    ...(changed > changes.length ? [`  and ${changed - changes.length} more`] : []),
    `  The confirmed shares: ${[recorded, supposed].join(' ⇒ ')}`,
    caveat,
  ];
}

function describeChange({ seq, recorded, supposed, added, dropped }: ChangedDecision): string[] {
  return [
    `  Event ${seq}: ${describeVerdict(recorded)} ⇒ ${describeVerdict(supposed)}`,
    ...(added.length > 0 ? [`    would plan: ${describeUploads(added)}`] : []),
    ...(dropped.length > 0 ? [`    would not plan: ${describeUploads(dropped)}`] : []),
  ];
}
