import type { Database } from 'better-sqlite3';
import { sql } from 'kysely';
import type { Answered, RecordedEvent } from '../machine/events.js';
import type { ServerRecord } from './journal.js';
import { ServerStatsCounter, type CountedAnswer, type ServerStats } from './server-stats.js';
import { kysely, statement, type Bind } from './statement.js';
import type { Tables } from './tables.js';

type Row = Tables['servers'];

const selectServers = statement(() => kysely.selectFrom('servers').selectAll().orderBy('server'));

const sumOf = (column: keyof Row) =>
  sql<number>`${sql.ref(column)} + ${sql.ref(`excluded.${column}`)}`;

const addToServer = statement((bind: Bind<Row>) =>
  kysely
    .insertInto('servers')
    .values({
      server: bind('server'),
      responses: bind('responses'),
      refusals: bind('refusals'),
      errors: bind('errors'),
      timeouts: bind('timeouts'),
      timed_answers: bind('timed_answers'),
      latency_sum_ms: bind('latency_sum_ms'),
      bytes_sent: bind('bytes_sent'),
      last_answer_at: bind('last_answer_at'),
    })
    .onConflict((conflict) =>
      conflict.column('server').doUpdateSet(({ fn }) => ({
        responses: sumOf('responses'),
        refusals: sumOf('refusals'),
        errors: sumOf('errors'),
        timeouts: sumOf('timeouts'),
        timed_answers: sumOf('timed_answers'),
        latency_sum_ms: sumOf('latency_sum_ms'),
        bytes_sent: sumOf('bytes_sent'),
        last_answer_at: fn.coalesce('excluded.last_answer_at', 'servers.last_answer_at'),
      })),
    ),
);

/** Adds a commit's `answered` events to the servers' statistics, with one write per server. */
export function recordServerStats(
  db: Database,
  batches: readonly (readonly RecordedEvent[])[],
): void {
  const counter = new ServerStatsCounter();
  for (const events of batches) {
    for (const { event } of events) {
      if (event.type === 'answered') counter.add(event.server, countedAnswerOf(event, event.time));
    }
  }
  addServerStats(db, counter.take());
}

export function addServerStats(db: Database, all: readonly ServerStats[]): void {
  for (const stats of all) addToServer.run(db, stats);
}

export function serverRecords(db: Database): ServerRecord[] {
  return selectServers.all(db, {}).map((row) => ({
    server: row.server,
    responses: row.responses,
    refusals: row.refusals,
    errors: row.errors,
    timeouts: row.timeouts,
    meanLatencyMs: row.timed_answers > 0 ? row.latency_sum_ms / row.timed_answers : null,
    bytesSent: row.bytes_sent,
    lastAnswerAt: row.last_answer_at,
  }));
}

function countedAnswerOf(answer: Answered, time: number): CountedAnswer {
  const { status, op, latencyMs, httpStatus } = answer;
  return {
    status,
    time,
    latencyMs,
    httpStatus,
    bytesSent: answer.status === 'ok' && answer.op === 'append' ? answer.bytes : 0,
    isRefusal: isRefusal(answer),
    isTransfer: op === 'append' || op === 'read' || op === 'verify',
  };
}

function isRefusal(answer: Answered): boolean {
  if (answer.status !== 'ok') return answer.status === 'full';
  if (answer.op === 'describe') return answer.roomBytes === 0;
  return answer.op === 'allocate' && answer.allocated.length + answer.alreadyHave.length === 0;
}
