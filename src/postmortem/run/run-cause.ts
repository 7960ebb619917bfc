import { formatList, localTimeSpan, pluralize } from '../../base/format-text.js';
import type { ErrorCode } from '../../errors.js';
import type { Redundancy } from '../../journal/runs/run-record.js';
import { onOneLine } from '../plain-text.js';
import { culpritsOf, serversOf, type CulpritGroup } from './culprits.js';
import type { RunFacts } from './run.js';

/** These errors only repeat what the servers did, so the cause tells them in short. */
const CONSEQUENCES: Partial<Record<ErrorCode, string>> = {
  NO_QUORUM: "That left too few servers for the vault's quorum.",
  UNHAPPY: 'That left too few servers to store on.',
  PAUSED: 'That left too few servers to store on.',
  UNRECOVERABLE: 'That left too few shares to read from.',
  SERVER_FAILED: '',
};

/** One cause for a whole run: which servers did what and when, and what that cost. */
export function causeOfRun(run: RunFacts): string | null {
  const { outcome, weakest, uploads } = run;
  if (outcome === 'ok') return null;
  const groups = culpritsOf(run);
  const isRunning = outcome === 'running';
  const sentences = [
    ...groups.map(describeGroup),
    describeEnd(run, groups.length > 0),
    isRunning ? null : run.effect,
    uploads.unnamed > 0 && !isRunning && describeUnnamed(uploads.unnamed),
    weakest && uploads.stored > 0 && describeWeakest(weakest),
    outcome === 'degraded' &&
      uploads.failed > 0 &&
      `${pluralize(uploads.failed, 'upload')} failed.`,
  ];
  return sentences.filter(Boolean).join(' ') || null;
}

/** Equal errors are told once, with their count. The first server's message stands for all. */
function describeGroup(group: CulpritGroup): string {
  const problems = group.culprits.map(({ problem }) => problem);
  const from = Math.min(...problems.map((problem) => problem.from));
  const to = Math.max(...problems.map((problem) => problem.to));
  const count = problems.reduce((sum, problem) => sum + problem.count, 0);
  const times = count > 1 ? ` (${count} requests)` : '';
  const quote = firstSentence(problems[0]?.message ?? '');
  const opening = `${formatList(serversOf(group))} ${verbOf(group)} ${localTimeSpan(from, to)}${times}`;
  return quote === '' ? `${opening}.` : `${opening}: ${quote}.`;
}

function verbOf({ condition, culprits }: CulpritGroup): string {
  const was = culprits.length === 1 ? 'was' : 'were';
  const failedAll = culprits.every(({ tally }) => !tally.wasReached);
  switch (condition) {
    case 'unreachable':
      return `${was} away`;
    case 'silent':
      return 'did not answer';
    case 'refusing':
      return failedAll ? 'refused every request' : 'refused requests';
    case 'full':
      return `${was} full or read-only`;
    case 'slow':
      return `${was} too slow`;
    case 'unreadable':
      return 'could not give shares';
  }
}

function describeEnd({ outcome, wasKilled, error }: RunFacts, hasCulprits: boolean): string | null {
  if (wasKilled) return 'Its process was killed, or its machine went down.';
  if (outcome === 'running') return null;
  if (outcome === 'interrupted') return 'It was stopped before it had finished.';
  if (!error) return null;
  return (
    (hasCulprits ? CONSEQUENCES[error.code] : undefined) ?? asSentence(onOneLine(error.message))
  );
}

function describeUnnamed(count: number): string {
  const rest =
    count === 1 ? 'was sent but got no name, so it is' : 'were sent but got no name, so they are';
  return `${pluralize(count, 'upload')} ${rest} not in the vault.`;
}

function describeWeakest({ happiness, possible, needed }: Redundancy): string {
  const losses = happiness - needed;
  const margin =
    losses > 0
      ? `and survives the loss of ${losses} more`
      : 'with no redundancy: it may not survive the loss of another';
  return `New data is on ${happiness} of ${possible} servers, ${margin}.`;
}

/** The later sentences of a server's message are advice, which the remedy replaces. */
export function firstSentence(message: string): string {
  const [first = ''] = onOneLine(message).split(/\.(?: (?=[A-Z])|$)/);
  return first;
}

function asSentence(text: string): string {
  return /[.?!]$/.test(text) ? text : `${text}.`;
}
