import { formatList, inWords } from '../../base/format-text.js';
import type { UploadContext } from '../../machine/context.js';
import { placementInput } from '../../machine/layouts.js';
import type { ServerLine } from '../../machine/summary.js';
import { decide, defaultPolicy } from '../../placement/decide.js';

/**
 * The most servers that `remedyWithExisting` tries to leave out. Each try runs the placement
 * engine.
 */
const MAX_TRIED = 64;

/** The kinds of server problem. Those most likely to pass on their own come first. */
const PROBLEM_KINDS = [
  { conditions: ['timed-out'], symptom: 'timed out', fix: 'bring back' },
  { conditions: ['error'], symptom: 'failed', fix: 'bring back' },
  { conditions: ['slow'], symptom: 'fell far behind', fix: 'speed up' },
  { conditions: ['full', 'read-only'], symptom: 'had no room', fix: 'make room on' },
];

/** The servers that have a problem. Draining is intended, so it is not one. */
export function serversWithProblems(lines: readonly ServerLine[]): ServerLine[] {
  return PROBLEM_KINDS.flatMap(({ conditions }) =>
    lines.filter((l) => conditions.includes(l.condition)),
  );
}

/** The servers that had neither answered nor timed out. A success does not wait for all of them. */
export function silentServers({ servers }: UploadContext): ServerLine[] {
  const message = 'it had not answered when the upload ended';
  return servers
    .filter((server) => !server.listed && !server.outage && !server.writeBlock && !server.draining)
    .map(({ id, holds }) => ({ server: id, condition: 'timed-out', shares: holds, message }));
}

/** Describes servers' problems, as in "a and b timed out; c had no room." */
export function describeProblems(troubled: readonly ServerLine[]): string {
  const clauses = PROBLEM_KINDS.flatMap(({ conditions, symptom }) => {
    const names = troubled.filter((l) => conditions.includes(l.condition)).map((l) => l.server);
    return names.length === 0 ? [] : [`${formatList(names)} ${symptom}`];
  });
  return clauses.length === 0 ? '' : `${clauses.join('; ')}.`;
}

/** Describes how to fix servers, as in "bring back a and b, and make room on c". */
function describeFix(troubled: readonly ServerLine[]): string {
  const byFix = new Map<string, string[]>();
  for (const { server, condition } of troubled) {
    const fix = PROBLEM_KINDS.find(({ conditions }) => conditions.includes(condition))?.fix ?? '';
    byFix.set(fix, [...(byFix.get(fix) ?? []), server]);
  }
  return [...byFix].map(([fix, names]) => `${fix} ${formatList(names)}`).join(', and ');
}

/** Describes the fix when any `amount` of these servers would be enough. */
export function describeFixOfAny(amount: number, troubled: readonly ServerLine[]): string {
  if (amount >= troubled.length) return describeFix(troubled);
  return `get ${inWords(amount)} of ${formatList(troubled.map(({ server }) => server))} working`;
}

/**
 * Describes which of the grid's servers to fix in order to reach a happiness, naming no more than
 * are needed. Returns null if fixing all of them would not be enough.
 */
export function remedyWithExisting(
  context: UploadContext,
  happy: number,
  troubled: readonly ServerLine[],
): string | null {
  const suffice = (lines: readonly ServerLine[]): boolean => {
    const healed = new Set(lines.map(({ server }) => server));
    const servers = context.servers.map((server) =>
      healed.has(server.id) ? { ...server, ...HEALTHY } : server,
    );
    const input = { ...placementInput({ ...context, servers }), happy };
    return decide(input, defaultPolicy).shortfall === null;
  };
  if (!suffice(troubled)) return null;
  let fewest = troubled;
  for (const line of troubled.slice(-MAX_TRIED).reverse()) {
    const others = fewest.filter((other) => other !== line);
    if (suffice(others)) fewest = others;
  }
  // Without rules, each writable server adds one to the happiness, whichever it is.
  const anyWillDo = Object.keys(context.terms.rules).length === 0 && !troubled.some(hasShares);
  return anyWillDo ? describeFixOfAny(fewest.length, troubled) : describeFix(fewest);
}

export function hasShares({ shares }: ServerLine): boolean {
  return shares.length > 0;
}

const HEALTHY = { room: 'enough', listed: true, outage: null, writeBlock: null } as const;
