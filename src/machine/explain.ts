import type { PlacementInput, Verdict } from '../placement/layout.js';
import { describeShortfall } from '../placement/shortfall.js';
import type { UploadContext } from './context.js';
import { candidateServers } from './due-requests.js';
import { isRecoverable } from './layouts.js';
import type { ServerView } from './server-view.js';
import type { ServerLine, UploadProblem } from './summary.js';

/** Why the servers cannot make an upload happy, with a line for each that was asked. */
export function explainShortfall(
  context: UploadContext,
  input: PlacementInput,
  verdict: Verdict,
): UploadProblem {
  const { needed, happy } = context.terms;
  const lost = context.goal === 'repair' && !isRecoverable(context);
  return {
    code: lost ? 'UNRECOVERABLE' : 'UNHAPPY',
    message: lost
      ? `Fewer than ${needed} good shares can be reached, so the file cannot be rebuilt.`
      : describeShortfall(input, verdict),
    ...(verdict.shortfall && { reason: verdict.shortfall }),
    happiness: verdict.happiness,
    happy,
    homeless: verdict.homeless,
    servers: serverLines(context),
  };
}

/** Converts a shortfall into the problem of an upload that pauses and keeps its progress. */
export function asPause(problem: UploadProblem): UploadProblem {
  const message = `${problem.message} The upload is paused with its progress kept; resume it later.`;
  return { ...problem, code: 'PAUSED', message };
}

/** Describes each server that has answered or failed. */
export function serverLines({ servers }: UploadContext): ServerLine[] {
  return servers
    .filter((server) => server.listed || server.outage !== null || server.writeBlock !== null)
    .map((server) => ({ server: server.id, shares: server.holds, ...conditionOf(server) }));
}

/**
 * The servers that an upload could not use. A full server is included only if happiness is below
 * the total number of shares.
 */
export function missedServers(context: UploadContext, happiness: number): ServerLine[] {
  const harmless = [
    'ok',
    'draining',
    ...(happiness < context.terms.total ? [] : ['full', 'read-only']),
  ];
  return candidateServers(context)
    .map((server): ServerLine => {
      const isSilent = !server.listed && server.outage === null && server.writeBlock === null;
      return {
        server: server.id,
        shares: server.holds,
        ...(isSilent ? SILENT : conditionOf(server)),
      };
    })
    .filter(({ condition }) => !harmless.includes(condition));
}

const SILENT = { condition: 'timed-out', message: 'it had not answered by the end' } as const;

function conditionOf(server: ServerView): Pick<ServerLine, 'condition' | 'message'> {
  const trouble = server.outage ?? server.writeBlock;
  if (trouble) {
    const { condition, message } = trouble;
    return { condition: condition === 'remembered' ? 'timed-out' : condition, message };
  }
  if (server.draining) return { condition: 'draining' };
  if (server.room === 'none') return { condition: 'read-only', message: 'it has no room' };
  if (server.unreadable.length > 0) {
    return { condition: 'error', message: `it cannot read share ${server.unreadable.join(', ')}` };
  }
  if (server.foreign.length === 0) return { condition: 'ok' };
  const message = `somebody else is sending it share ${server.foreign.join(', ')}`;
  return { condition: 'ok', message };
}
