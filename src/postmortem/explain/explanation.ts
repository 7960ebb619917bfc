import type { ErrorCode } from '../../errors.js';
import type { UploadContext } from '../../machine/context.js';
import type { UploadState } from '../../machine/events.js';
import { serverLines } from '../../machine/explain.js';
import { placementInput } from '../../machine/layouts.js';
import type { ServerLine, UploadProblem, UploadSummary } from '../../machine/summary.js';
import { pluralize, inWords } from '../../base/format-text.js';
import { diagnose } from '../../placement/remedy.js';
import { onOneLine, plainText } from '../plain-text.js';
import {
  cureFor,
  hasShares,
  stragglers,
  tellCureOfAny,
  tellTroubles,
  troubledAmong,
} from './troubled-servers.js';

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
export interface Outline {
  readonly goal: 'upload' | 'repair';
  readonly state: UploadState;
  readonly running: boolean;
  readonly summary: UploadSummary;
  /** How many shares the file has, where that is known. */
  readonly total: number | undefined;
}

type Reasons = Omit<Explanation, 'verdict'>;

const NOTHING: Reasons = { cause: null, remedy: null, servers: [] };
const REPAIR = 'Then repair the file.';
const FIRST_STEPS: Partial<Record<ErrorCode, string>> = {
  SOURCE_CHANGED: 'Wait until nothing writes to the source, or take a snapshot of it.',
  SOURCE_NOT_FOUND: 'Put the source back.',
  SOURCE_UNREADABLE: 'Make the source readable.',
  EMPTY_GRID: 'Add servers.',
  NOT_REGISTERED: 'Use the program that started it.',
  INVALID_PLAN: 'Mend the placement policy.',
  UNRECOVERABLE: 'Bring back servers that hold its shares.',
};

export function verdictOf({ state, running, summary, total = 0 }: Outline): Explanation['verdict'] {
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
export function explain(outline: Outline, context?: UploadContext): Explanation {
  const verdict = verdictOf(outline);
  const { cause, remedy, servers } = reasonsFor(verdict, outline, context);
  return {
    verdict,
    cause: cause && plainText(cause),
    remedy: remedy && plainText(remedy),
    servers,
  };
}

function reasonsFor(
  verdict: Explanation['verdict'],
  outline: Outline,
  context: UploadContext | undefined,
): Reasons {
  const { error } = outline.summary;
  switch (verdict) {
    case 'succeeded':
    case 'running':
      return NOTHING;
    case 'cancelled':
      return { ...NOTHING, cause: 'Somebody cancelled it.' };
    case 'interrupted':
      return { ...NOTHING, cause: 'No process is running it.', remedy: 'Resume it.' };
    case 'degraded':
      return whyDegraded(outline, context);
    case 'paused':
      if (error) return whyStopped(error, 'Then resume it.', context);
      return { ...NOTHING, cause: 'It was paused, or its program closed.', remedy: 'Resume it.' };
    case 'failed': {
      const again = outline.goal === 'repair' ? REPAIR : 'Then put the file again.';
      return error ? whyStopped(error, again, context) : NOTHING;
    }
  }
}

function whyStopped(error: UploadProblem, then: string, context?: UploadContext): Reasons {
  const servers = troubledAmong(error.servers ?? []);
  const cause = sentences(tellTroubles(servers), onOneLine(error.message));
  const { code, reason, happy = 0, happiness = 0 } = error;
  if (reason === undefined || code === 'UNRECOVERABLE') {
    const first = FIRST_STEPS[code];
    return { cause, remedy: first === undefined ? null : sentences(first, then), servers };
  }
  const shortfall = context && whyShort(context, happy, servers, then);
  if (shortfall && happiness < happy) {
    return { ...shortfall, cause: `${shortfall.cause} Happiness must reach ${happy}.` };
  }
  return (
    shortfall ?? { cause, remedy: sentences(addServers(happy - happiness, servers), then), servers }
  );
}

function whyDegraded({ summary, total = 0 }: Outline, context?: UploadContext): Reasons {
  const servers = context ? troubledAmong([...serverLines(context), ...stragglers(context)]) : [];
  const shortfall = context && whyShort(context, total, servers, REPAIR);
  if (shortfall) return shortfall;
  const { happiness, holders } = summary;
  const held = `${pluralize(holders.length, 'server')} confirmed shares, for happiness ${happiness} of ${total}.`;
  const remedy = context
    ? 'Repair the file.'
    : sentences(addServers(total - happiness, []), REPAIR);
  return { cause: sentences(tellTroubles(servers), held), remedy, servers };
}

/**
 * Explains a shortfall from the matching. Returns null if the servers that answered could reach
 * `happy`.
 */
function whyShort(
  context: UploadContext,
  happy: number,
  servers: readonly ServerLine[],
  then: string,
): (Reasons & { readonly cause: string }) | null {
  const diagnosis = diagnose({ ...placementInput(context), happy });
  if (!diagnosis) return null;
  const cure = cureFor(context, happy, servers);
  return {
    cause: sentences(tellTroubles(servers), diagnosis.cause),
    remedy: sentences(cure === null ? diagnosis.remedy : either(cure, diagnosis.remedy), then),
    servers,
  };
}

/**
 * The remedy when there are no events to plan from: each new writable server adds 1 to happiness.
 */
function addServers(lacking: number, troubled: readonly ServerLine[]): string {
  if (lacking <= 0) return 'Add servers that meet the placement rules, or relax the rules.';
  const adding = `Add ${inWords(lacking)} more writable ${lacking === 1 ? 'server' : 'servers'}.`;
  const empty = troubled.filter((line) => !hasShares(line));
  return empty.length < lacking ? adding : either(tellCureOfAny(lacking, empty), adding);
}

function either(cure: string, remedy: string): string {
  const [first, second] = [cure.charAt(0).toUpperCase(), remedy.charAt(0).toLowerCase()];
  return `${first}${cure.slice(1)}, or ${second}${remedy.slice(1)}`;
}

function sentences(...parts: string[]): string {
  return parts.filter((part) => part !== '').join(' ');
}
