import type { UploadContext } from '../../machine/context.js';
import { placementInput } from '../../machine/layouts.js';
import type { ServerLine } from '../../machine/summary.js';
import { inWords, formatList } from '../../base/format-text.js';
import { decide, defaultPolicy } from '../../placement/decide.js';

/**
 * The most servers that `remedyWithExisting` tries to leave out. Each try runs the placement
 * engine.
 */
const MAX_TRIED = 64;

/** The kinds of server problem. Those most likely to pass on their own come first. */
const TROUBLES = [
  { conditions: ['timed-out'], plight: 'timed out', cure: 'bring back' },
  { conditions: ['error'], plight: 'failed', cure: 'bring back' },
  { conditions: ['slow'], plight: 'fell far behind', cure: 'speed up' },
  { conditions: ['full', 'read-only'], plight: 'had no room', cure: 'make room on' },
];

/** The servers that have a problem. Draining is intended, so it is not one. */
export function troubledAmong(lines: readonly ServerLine[]): ServerLine[] {
  return TROUBLES.flatMap(({ conditions }) =>
    lines.filter((l) => conditions.includes(l.condition)),
  );
}

/** The servers that had neither answered nor timed out. A success does not wait for all of them. */
export function stragglers({ servers }: UploadContext): ServerLine[] {
  const message = 'it had not answered when the upload ended';
  return servers
    .filter((server) => !server.listed && !server.outage && !server.closure && !server.draining)
    .map(({ id, holds }) => ({ server: id, condition: 'timed-out', shares: holds, message }));
}

/** Describes servers' problems, as in "a and b timed out; c had no room." */
export function tellTroubles(troubled: readonly ServerLine[]): string {
  const clauses = TROUBLES.flatMap(({ conditions, plight }) => {
    const names = troubled.filter((l) => conditions.includes(l.condition)).map((l) => l.server);
    return names.length === 0 ? [] : [`${formatList(names)} ${plight}`];
  });
  return clauses.length === 0 ? '' : `${clauses.join('; ')}.`;
}

/** Describes how to fix servers, as in "bring back a and b, and make room on c". */
function tellCure(troubled: readonly ServerLine[]): string {
  const byCure = new Map<string, string[]>();
  for (const { server, condition } of troubled) {
    const cure = TROUBLES.find(({ conditions }) => conditions.includes(condition))?.cure ?? '';
    byCure.set(cure, [...(byCure.get(cure) ?? []), server]);
  }
  return [...byCure].map(([cure, names]) => `${cure} ${formatList(names)}`).join(', and ');
}

/** Describes the fix when any `amount` of these servers would be enough. */
export function tellCureOfAny(amount: number, troubled: readonly ServerLine[]): string {
  if (amount >= troubled.length) return tellCure(troubled);
  return `get ${inWords(amount)} of ${formatList(troubled.map(({ server }) => server))} working`;
}

/**
 * Describes which of the grid's servers to fix in order to reach a happiness, naming no more than
 * are needed. Returns null if fixing all of them would not be enough.
 */
export function cureFor(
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
  return anyWillDo ? tellCureOfAny(fewest.length, troubled) : tellCure(fewest);
}

export function hasShares({ shares }: ServerLine): boolean {
  return shares.length > 0;
}

const HEALTHY = { room: 'enough', listed: true, outage: null, closure: null } as const;
