import { formatBytes, formatDuration, formatShares, pluralize } from '../../base/format-text.js';
import type { Answered, Planned, Prepared, Requested, SentRequest } from '../../machine/events.js';
import type { Success } from '../../machine/requests.js';
import type { Placement, Verdict } from '../../placement/layout.js';
import { plainText } from '../plain-text.js';
import type { LogEntry } from './log-entry.js';

/**
 * Formats a log entry as lines of text. They contain no control characters, whatever a server or a
 * file name put in the entry.
 *
 * @example
 * ```ts
 * for await (const entry of waybill.history.log(id)) console.log(describeEntry(entry).join('\n'));
 * ```
 */
export function describeEntry(entry: LogEntry): string[] {
  const { seq, time, type, state, previousState } = entry;
  const head = `${String(seq).padStart(6)}  ${new Date(time).toISOString()}  ${type.padEnd(9)}  `;
  const lines = describeEvent(entry);
  if (previousState !== null && previousState !== state) {
    lines.push(`state: ${previousState} → ${state}`);
  }
  return lines.map((line, index) => (index === 0 ? head : ' '.repeat(head.length)) + line);
}

/** Describes an entry's event, without its number, time and state. */
export function describeEvent(entry: LogEntry): string[] {
  return rawLines(entry).map(plainText);
}

export function describeVerdict({ happiness, shortfall }: Verdict): string {
  return `happiness ${happiness}, ${shortfall === null ? 'good enough' : `short (${shortfall})`}`;
}

export function describeUploads(uploads: readonly Placement[]): string {
  return uploads.map(({ server, share }) => `${share} → ${server}`).join(', ');
}

export function describeRequest(sent: SentRequest): string {
  return `#${sent.request} ${sent.server}: ${sent.op}${subjectOf(sent)}${attemptOf(sent)}`;
}

function rawLines(entry: LogEntry): string[] {
  switch (entry.type) {
    case 'requested':
      return describeRequested(entry);
    case 'prepared':
      return [describePrepared(entry)];
    case 'asked':
      return entry.requests.map((sent) => {
        const isLost = entry.unanswered?.some(({ request }) => request === sent.request);
        return describeRequest(sent) + (isLost ? ' (unanswered: the process died)' : '');
      });
    case 'answered':
      return [describeAnswered(entry, entry.sent)];
    case 'planned':
      return describePlanned(entry);
    case 'waited':
      return entry.suspendedMs === undefined
        ? ['the wait is over']
        : [`the process was not running for ${formatDuration(entry.suspendedMs)}`];
    case 'encoded':
      return ['the whole source is read and checked, and the cap is stored'];
    case 'faulted':
      return `${entry.problem.code}: ${entry.problem.message}`.split(OWN_LINE_END);
    case 'paused':
      return ['somebody asked for a pause'];
    case 'cancelled':
      return ['somebody asked to give it up'];
    case 'resumed': {
      if (entry.previousState === 'pause') return ['taken up after a pause'];
      const lost = pluralize(entry.unanswered?.length ?? 0, 'request');
      return [`taken up after a crash, which left ${lost} unanswered`];
    }
  }
}

function describeRequested({ goal, label, terms, corrupt, unusable = [] }: Requested): string[] {
  const { needed, happy, total, rules } = terms;
  const demands = Object.entries({ needed, happy, total, ...rules }).map((pair) => pair.join(' '));
  return [
    `${goal} of ${label} (${demands.join(', ')})`,
    ...corrupt.map(({ server, share }) => `share ${share} on ${server} is corrupt`),
    ...unusable.map(({ server, share }) => `share ${share} on ${server} is unusable`),
  ];
}

function describePrepared({ size, storageIndex, shareBytes, servers }: Prepared): string {
  if (storageIndex === null) return `${formatBytes(size)}, which fit in the cap itself`;
  const shares = `${formatBytes(size)} in shares of ${formatBytes(shareBytes)}`;
  return `${shares}, storage index ${storageIndex}, ${pluralize(servers.length, 'server')}`;
}

function describePlanned({ policy, input, decision }: Planned): string[] {
  const writable = input.servers.filter((server) => server.writable).length;
  const basis = `${pluralize(input.servers.length, 'server')}, ${writable} writable`;
  const { uploads } = decision;
  return [
    `${describeVerdict(decision)}, from ${basis} (policy ${policy.name} ${policy.version})`,
    uploads.length === 0 ? 'nothing to send' : `shares to send: ${describeUploads(uploads)}`,
  ];
}

/**
 * Matches the line breaks of Waybill's own messages, whose later lines are indented. They stay
 * indented, so none can be mistaken for a log entry.
 */
const OWN_LINE_END = /\n(?= {2})/;

const FAILURES = {
  transient: 'failed',
  permanent: 'failed for good',
  full: 'refused as full',
  timeout: 'timed out',
  abandoned: 'abandoned',
};

function describeAnswered(answer: Answered, sent: SentRequest | undefined): string {
  const { request, server, op, latencyMs, httpStatus, late } = answer;
  const subject = sent && 'share' in sent ? ` share ${sent.share}` : '';
  const outcome =
    answer.status === 'ok'
      ? describeSuccess(answer)
      : `${FAILURES[answer.status]}: ${answer.message}`;
  const notes = [formatDuration(latencyMs)];
  if (httpStatus !== undefined) notes.push(`HTTP ${httpStatus}`);
  if (late) notes.push('late');
  return `#${request} ${server}: ${op}${subject}${attemptOf(answer)} → ${outcome} (${notes.join(', ')})`;
}

function describeSuccess(reply: Success): string {
  switch (reply.op) {
    case 'describe':
      if (reply.roomBytes === null) return 'no known limit to its room';
      return reply.roomBytes === 0 ? 'no room' : `room for ${formatBytes(reply.roomBytes)}`;
    case 'list':
      return `holds ${formatShares(reply.shares)}`;
    case 'verify':
      return reply.intact ? 'intact' : 'corrupt';
    case 'allocate': {
      const held = reply.alreadyHave.length > 0 ? `, holds ${formatShares(reply.alreadyHave)}` : '';
      return `granted ${formatShares(reply.allocated)}${held}`;
    }
    case 'probe':
      if (reply.found === 'ours') return `has the first ${formatBytes(reply.offset)}`;
      return reply.found === 'foreign' ? 'somebody else is sending it' : 'has none of it';
    case 'append':
      if (reply.outcome === 'gone') return 'the partial share is gone';
      return `took ${formatBytes(reply.bytes)}${reply.outcome === 'complete' ? ', complete' : ''}`;
    case 'abort':
      return reply.released ? 'released' : 'had nothing to release';
    case 'renew':
      return reply.held ? 'renewed' : 'holds nothing to renew';
    case 'discard':
      return reply.removed ? 'removed' : 'told, and keeps it';
    case 'read':
      return `gave ${formatBytes(reply.bytes)}`;
  }
}

function subjectOf(sent: SentRequest): string {
  if ('shares' in sent) return ` ${formatShares(sent.shares)}`;
  if ('depth' in sent) return ` the ${sent.depth} of share ${sent.share}`;
  if ('length' in sent) {
    return ` share ${sent.share}, ${formatBytes(sent.length)} at ${sent.offset}`;
  }
  return 'share' in sent ? ` share ${sent.share}` : '';
}

function attemptOf({ attempt }: { readonly attempt: number }): string {
  return attempt > 1 ? `, attempt ${attempt}` : '';
}
