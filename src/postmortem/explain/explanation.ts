import { inWords, pluralize } from '../../base/format-text.js';
import type { ErrorCode } from '../../errors.js';
import type { UploadContext } from '../../machine/context.js';
import type { UploadState } from '../../machine/events.js';
import { serverLines } from '../../machine/explain.js';
import { placementInput } from '../../machine/layouts.js';
import type { ServerLine, UploadProblem, UploadSummary } from '../../machine/summary.js';
import { diagnose } from '../../placement/remedy.js';
import { onOneLine, plainText } from '../plain-text.js';
import {
  describeFixOfAny,
  describeProblems,
  hasShares,
  remedyWithExisting,
  serversWithProblems,
  silentServers,
} from './server-problems.js';

/** The status of an upload, with its cause and remedy. The text has no control characters. */
export interface Explanation {
  /** `degraded` is a success below full happiness; `interrupted` is unfinished, with no process. */
  readonly verdict:
    'succeeded' | 'degraded' | 'failed' | 'paused' | 'cancelled' | 'interrupted' | 'running';
  /** Null if nothing went wrong. */
  readonly cause: string | null;
  /** The smallest change that would solve the problem. Null if none is needed. */
  readonly remedy: string | null;
  /** The servers that had problems, if servers were the cause. */
  readonly servers: readonly ServerLine[];
}

/** The facts about an upload that remain after its events are pruned. */
export interface UploadOverview {
  readonly goal: 'upload' | 'repair';
  readonly state: UploadState;
  readonly running: boolean;
  readonly summary: UploadSummary;
  /** How many shares the file has, where that is known. */
  readonly total: number | undefined;
}

type Reasons = Omit<Explanation, 'verdict'>;

const NO_REASONS: Reasons = { cause: null, remedy: null, servers: [] };
const REPAIR = 'Then repair the file.';
const REMEDIES: Partial<Record<ErrorCode, string>> = {
  SOURCE_CHANGED: 'Wait until nothing writes to the source, or take a snapshot of it.',
  SOURCE_NOT_FOUND: 'Put the source back.',
  SOURCE_UNREADABLE: 'Make the source readable.',
  EMPTY_GRID: 'Add servers.',
  NOT_REGISTERED: 'Use the program that started it.',
  INVALID_PLAN: 'Mend the placement policy.',
  UNRECOVERABLE: 'Bring back servers that hold its shares.',
};

export function verdictOf({
  state,
  running,
  summary,
  total = 0,
}: UploadOverview): Explanation['verdict'] {
  switch (state) {
    case 'succeed':
      return summary.storageIndex !== null && summary.happiness < total ? 'degraded' : 'succeeded';
    case 'fail':
      return 'failed';
    case 'cancel':
      return 'cancelled';
    case 'pause':
      return 'paused';
    default:
      return running ? 'running' : 'interrupted';
  }
}

/** Explains an upload. `context` comes from a `FailureContextTracker`, and adds detail if given. */
export function explain(overview: UploadOverview, context?: UploadContext): Explanation {
  const verdict = verdictOf(overview);
  const { cause, remedy, servers } = reasonsFor(verdict, overview, context);
  return {
    verdict,
    cause: cause && plainText(cause),
    remedy: remedy && plainText(remedy),
    servers,
  };
}

function reasonsFor(
  verdict: Explanation['verdict'],
  overview: UploadOverview,
  context: UploadContext | undefined,
): Reasons {
  const { error } = overview.summary;
  switch (verdict) {
    case 'succeeded':
    case 'running':
      return NO_REASONS;
    case 'cancelled':
      return { ...NO_REASONS, cause: 'Somebody cancelled it.' };
    case 'interrupted':
      return { ...NO_REASONS, cause: 'No process is running it.', remedy: 'Resume it.' };
    case 'degraded':
      return explainDegraded(overview, context);
    case 'paused':
      if (error) return explainStop(error, 'Then resume it.', context);
      return {
        ...NO_REASONS,
        cause: 'It was paused, or its program closed.',
        remedy: 'Resume it.',
      };
    case 'failed': {
      const again = overview.goal === 'repair' ? REPAIR : 'Then put the file again.';
      return error ? explainStop(error, again, context) : NO_REASONS;
    }
  }
}

function explainStop(error: UploadProblem, then: string, context?: UploadContext): Reasons {
  const servers = serversWithProblems(error.servers ?? []);
  const cause = sentences(describeProblems(servers), onOneLine(error.message));
  const { code, reason, happy = 0, happiness = 0 } = error;
  if (reason === undefined || code === 'UNRECOVERABLE') {
    const first = REMEDIES[code];
    return { cause, remedy: first === undefined ? null : sentences(first, then), servers };
  }
  const shortfall = context && explainFromMatching(context, happy, servers, then);
  if (shortfall && happiness < happy) {
    return { ...shortfall, cause: `${shortfall.cause} Happiness must reach ${happy}.` };
  }
  return (
    shortfall ?? {
      cause,
      remedy: sentences(addServersRemedy(happy - happiness, servers), then),
      servers,
    }
  );
}

function explainDegraded({ summary, total = 0 }: UploadOverview, context?: UploadContext): Reasons {
  const servers = context
    ? serversWithProblems([...serverLines(context), ...silentServers(context)])
    : [];
  const shortfall = context && explainFromMatching(context, total, servers, REPAIR);
  if (shortfall) return shortfall;
  const { happiness, holders } = summary;
  const held = `${pluralize(holders.length, 'server')} confirmed shares, for happiness ${happiness} of ${total}.`;
  const remedy = context
    ? 'Repair the file.'
    : sentences(addServersRemedy(total - happiness, []), REPAIR);
  return { cause: sentences(describeProblems(servers), held), remedy, servers };
}

/**
 * Explains a shortfall from the matching. Returns null if the servers that answered could reach
 * `happy`.
 */
function explainFromMatching(
  context: UploadContext,
  happy: number,
  servers: readonly ServerLine[],
  then: string,
): (Reasons & { readonly cause: string }) | null {
  const diagnosis = diagnose({ ...placementInput(context), happy });
  if (!diagnosis) return null;
  const fix = remedyWithExisting(context, happy, servers);
  return {
    cause: sentences(describeProblems(servers), diagnosis.cause),
    remedy: sentences(
      fix === null ? diagnosis.remedy : joinAlternatives(fix, diagnosis.remedy),
      then,
    ),
    servers,
  };
}

/**
 * The remedy when there are no events to plan from: each new writable server adds 1 to happiness.
 */
function addServersRemedy(lacking: number, troubled: readonly ServerLine[]): string {
  if (lacking <= 0) return 'Add servers that meet the placement rules, or relax the rules.';
  const adding = `Add ${inWords(lacking)} more writable ${lacking === 1 ? 'server' : 'servers'}.`;
  const empty = troubled.filter((line) => !hasShares(line));
  return empty.length < lacking
    ? adding
    : joinAlternatives(describeFixOfAny(lacking, empty), adding);
}

function joinAlternatives(fix: string, remedy: string): string {
  const first = fix.charAt(0).toUpperCase();
  const second = remedy.charAt(0).toLowerCase();
  return `${first}${fix.slice(1)}, or ${second}${remedy.slice(1)}`;
}

function sentences(...parts: string[]): string {
  return parts.filter((part) => part !== '').join(' ');
}
