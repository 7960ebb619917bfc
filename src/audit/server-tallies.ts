import {
  provesReach,
  type AuditedOperation,
  type RequestEvent,
} from '../journal/runs/audit-entry.js';
import type { ServerProblem, ServerTally } from '../journal/runs/run-record.js';
import type { ServerLine } from '../machine/summary.js';

type Mutable<T> = { -readonly [Key in keyof T]: T[Key] };
type Condition = ServerProblem['condition'];

interface Trouble {
  readonly problem: Mutable<ServerProblem>;
  /** The kind of request that failed last. */
  op: AuditedOperation | undefined;
}

interface Tally extends Mutable<Omit<ServerTally, 'problems'>> {
  readonly troubles: Trouble[];
}

const CONDITION_OF_LINE: Partial<Record<ServerLine['condition'], Condition>> = {
  full: 'full',
  'read-only': 'full',
  'timed-out': 'silent',
  slow: 'slow',
  error: 'unreachable',
};

/** Adds up what a run finds of each server. Its size does not grow with the number of failures. */
export class ServerTallies {
  readonly #byServer = new Map<string, Tally>();

  observe(event: RequestEvent, bytesRead: number): void {
    const tally = this.#tallyOf(event.server);
    tally.requests++;
    if (event.status === 'abandoned') return;
    if (event.status !== 'ok') {
      noteFailure(tally, event);
      return;
    }
    tally.bytesSent += event.bytes ?? 0;
    tally.bytesRead += bytesRead;
    const isInReach = provesReach(event.op);
    tally.wasReached ||= isInReach;
    for (const { problem, op } of tally.troubles) {
      // A server may refuse one kind of request, and answer the others.
      const isAway = problem.condition === 'unreachable' || problem.condition === 'silent';
      if ((isAway && isInReach) || op === event.op) problem.isOpen = false;
    }
  }

  /** Takes the servers that an upload lacked when it failed or fell short. */
  blame(lines: readonly ServerLine[], time: number): void {
    for (const line of lines) {
      const condition = CONDITION_OF_LINE[line.condition];
      if (!condition) continue;
      const tally = this.#tallyOf(line.server);
      // An upload calls any failed request an error.
      const isOfLine = ({ problem }: Trouble): boolean =>
        problem.condition === condition || (line.condition === 'error' && problem.count > 0);
      const { problem } =
        tally.troubles.filter(isOfLine).sort(byLatest)[0] ??
        troubleOf(tally, condition, line.message ?? '', time);
      problem.didHarm = true;
      if (problem.count === 0) problem.to = time;
    }
  }

  /** The servers that had not recovered when they were last asked, at or after a time. */
  failingSince(time: number): string[] {
    const isFailing = ({ problem }: Trouble): boolean => problem.isOpen && problem.to >= time;
    const failing = [...this.#byServer.values()].filter(({ troubles }) => troubles.some(isFailing));
    return failing.map(({ server }) => server);
  }

  list(): ServerTally[] {
    return [...this.#byServer.values()]
      .map(({ troubles, ...counts }) => ({
        ...counts,
        problems: troubles.map(({ problem }) => ({ ...problem })),
      }))
      .sort((left, right) => (left.server < right.server ? -1 : 1));
  }

  #tallyOf(server: string): Tally {
    let tally = this.#byServer.get(server);
    if (!tally) {
      tally = {
        server,
        requests: 0,
        failures: 0,
        wasReached: false,
        bytesSent: 0,
        bytesRead: 0,
        troubles: [],
      };
      this.#byServer.set(server, tally);
    }
    return tally;
  }
}

function byLatest(left: Trouble, right: Trouble): number {
  return right.problem.to - left.problem.to;
}

function conditionOf({ status, op }: RequestEvent): Condition {
  if (status === 'permanent') return op === 'read' ? 'unreadable' : 'refusing';
  if (status === 'full') return 'full';
  return status === 'timeout' ? 'silent' : 'unreachable';
}

function noteFailure(tally: Tally, event: RequestEvent): void {
  const { op, message = '', time, latencyMs } = event;
  const condition = conditionOf(event);
  const trouble = troubleOf(tally, condition, message, time - latencyMs);
  tally.failures++;
  trouble.op = op;
  trouble.problem.count++;
  trouble.problem.to = time;
  // A missing share is its file's problem. So is a lack of room, unless a vault's head is refused.
  const isOfOneFile = condition === 'unreadable' || (condition === 'full' && op !== 'write-record');
  if (!isOfOneFile) trouble.problem.isOpen = true;
}

function troubleOf(tally: Tally, condition: Condition, message: string, time: number): Trouble {
  const known = tally.troubles.find(({ problem }) => problem.condition === condition);
  if (known) return known;
  const problem = {
    condition,
    message,
    count: 0,
    from: time,
    to: time,
    isOpen: false,
    didHarm: false,
  };
  const trouble = { problem, op: undefined };
  tally.troubles.push(trouble);
  return trouble;
}
