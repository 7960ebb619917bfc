import {
  isRead,
  provesReach,
  type AuditEntry,
  type CountedEvent,
  type RequestEvent,
} from '../../journal/runs/audit-entry.js';

/** A stretch of a server's history, which lies within one run, or a moment at which it changed. */
export type ServerEvent = {
  readonly server: string;
  readonly run: string | null;
  readonly time: number;
} & (
  | {
      /** It stopped answering, or began to refuse even listings. */
      readonly type: 'away';
    }
  | { readonly type: 'back'; readonly awayMs: number }
  | {
      readonly type: 'answered';
      readonly until: number;
      readonly count: number;
    }
  | {
      /** Failures with the same status and message are one event. */
      readonly type: 'failed';
      readonly until: number;
      readonly count: number;
      readonly status: RequestEvent['status'];
      /** May quote the server, so it is untrusted text. */
      readonly message: string;
    }
);

type Stretch = Extract<ServerEvent, { until: number }>;
type Answer = (RequestEvent | CountedEvent) & Pick<AuditEntry, 'run'>;

/** Folds one server's entries of the audit into its history. */
export async function* serverHistory(
  pages: AsyncIterable<readonly AuditEntry[]>,
): AsyncGenerator<ServerEvent, void> {
  let open: Stretch | undefined;
  let awaySince: number | undefined;
  for await (const page of pages) {
    for (const entry of page) {
      if (entry.type !== 'request' && entry.type !== 'counted') continue;
      const next = stretchOf(entry);
      if (!next) continue;
      const { server, run, time } = next;
      const isLeaving = awaySince === undefined && isOutage(entry);
      const isInReach =
        next.type === 'answered' && (entry.type === 'counted' || provesReach(entry.op));
      const returnsFrom = isInReach ? awaySince : undefined;
      if (open && !isLeaving && returnsFrom === undefined && isSameKind(open, next)) {
        open = { ...open, until: next.until, count: open.count + next.count };
        continue;
      }
      if (open) yield open;
      open = next;
      if (isLeaving) {
        awaySince = time;
        yield { type: 'away', server, run, time };
      } else if (returnsFrom !== undefined) {
        awaySince = undefined;
        yield { type: 'back', server, run, time, awayMs: Math.max(0, time - returnsFrom) };
      }
    }
  }
  if (open) yield open;
}

/** How many of the requests that an entry counts had an answer. */
export function answeredIn({ reads, inUploads }: CountedEvent): number {
  return Object.values(reads).reduce((sum, count) => sum + count, inUploads);
}

function stretchOf(entry: Answer): Stretch | undefined {
  const { server, run, time } = entry;
  if (entry.type === 'counted') {
    const count = answeredIn(entry);
    if (count > 0) return { type: 'answered', server, run, time: entry.from, until: time, count };
    return undefined;
  }
  const { status, message = '' } = entry;
  if (status === 'abandoned') return undefined;
  const one = { server, run, time, until: time, count: 1 };
  return status === 'ok'
    ? { type: 'answered', ...one }
    : { type: 'failed', ...one, status, message };
}

function isOutage(entry: Answer): boolean {
  if (entry.type !== 'request') return false;
  const { status, op } = entry;
  if (status === 'permanent') return isRead(op) && op !== 'read';
  return status === 'transient' || status === 'timeout';
}

function isSameKind(left: Stretch, right: Stretch): boolean {
  if (left.run !== right.run) return false;
  if (left.type === 'answered' || right.type === 'answered') return left.type === right.type;
  return left.status === right.status && left.message === right.message;
}
