import { describe, expect, test } from 'vitest';
import { describeEntry } from '../../src/postmortem/index.js';
import { content, SimulatedFixture } from '../support/simulated-fixture.js';
import { collect, FILE, finish, halfway, historyOf, SMALL_TERMS, uploadTo } from './uploads.js';

const numbers = (requests) => requests.map(({ request }) => request).sort((a, b) => a - b);
const textOf = (log) => log.flatMap(describeEntry).join('\n');
const flaggedIn = (log) => log.flatMap((e) => (e.type === 'asked' ? (e.unanswered ?? []) : []));

/** Worked out from the bare events. */
function neverAnswered(events) {
  const answered = new Set(events.map(({ request }) => request));
  return events.flatMap(({ requests = [] }) => requests).filter((r) => !answered.has(r.request));
}

describe('the log', () => {
  test('has an answer for each request that reached a server', async () => {
    const seen = { a: [], b: [], c: [], d: [] };
    const upload = await uploadTo(
      Object.keys(seen).map((id) => ({
        fault: ({ method }) => {
          const fails = id === 'b' && method === 'append' && !seen.b.includes('append transient');
          seen[id].push(`${method} ${fails ? 'transient' : 'ok'}`);
          return fails ? { type: 'fail', fault: 'transient' } : { type: 'delay', delayMs: 40 };
        },
      })),
    );
    for (const [server, requests] of Object.entries(seen)) {
      const answers = await upload.log({ server, type: 'answered' });
      expect(answers.map(({ op, status }) => `${op} ${status}`).sort()).toEqual(requests.sort());
      for (const { sent, request } of answers) expect(sent).toMatchObject({ server, request });
    }
    const text = textOf(await upload.log());
    expect(text).toMatch(/b: append share \d → failed: The server failed on purpose/);
    expect(text).toMatch(/a: list → holds no shares \(40 ms\)/);
    expect(text).toContain('happiness 4, good enough, from 4 servers, 4 writable');
    expect(text).toMatch(/state: \w+ → succeed$/);
  });

  test('filters by server, type and time', async () => {
    const { fixture, upload, log } = await halfway();
    await fixture.run(upload.result);
    const all = await log();
    expect(all.map(({ seq }) => seq)).toEqual(all.map((_, index) => index + 1));

    const own = await log({ server: 's1' });
    expect(new Set(own.map(({ server }) => server))).toEqual(new Set(['s1']));
    expect(own.flatMap(({ requests = [] }) => requests)).toEqual(
      all.flatMap(({ requests = [] }) => requests).filter(({ server }) => server === 's1'),
    );
    const types = (await log({ type: ['requested', 'encoded'] })).map(({ type }) => type);
    expect(types).toEqual(['requested', 'encoded']);

    const since = all[40].time;
    const until = all[70].time;
    const between = all.filter(({ time }) => time >= since && time <= until);
    expect(between.length).toBeLessThan(all.length - 10);
    expect(await log({ since: new Date(since), until })).toEqual(between);
  });

  test.each([{ type: 'answer' }, { since: new Date('never') }, { until: 'today' }])(
    'refuses the filter %o',
    async (options) => {
      const upload = await uploadTo(['writable']);
      await expect(upload.log(options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    },
  );

  test('shows what a crash left unanswered, before and after the resume', async () => {
    const { fixture, id, waybill, log } = await halfway();
    expect(flaggedIn(await log())).toEqual([]);
    waybill.kill();
    const lost = numbers(neverAnswered(await fixture.events(id)));
    expect(lost).toHaveLength(4);
    expect(numbers(flaggedIn(await log()))).toEqual(lost);

    await finish(fixture);
    const entries = await log();
    expect(numbers(flaggedIn(entries))).toEqual(lost);
    expect(numbers(entries.find(({ type }) => type === 'resumed').unanswered)).toEqual(lost);
    expect(textOf(entries).match(/unanswered: the process died/g)).toHaveLength(4);
    expect(flaggedIn(await log({ server: 's2' }))).toMatchObject([{ server: 's2' }]);
  });

  test('follows an upload of another process to its end', async () => {
    const { log } = await halfway();
    const soFar = await log();
    const followed = await log({ follow: true });
    expect(followed.length).toBeGreaterThan(soFar.length);
    expect(followed.at(-1).state).toBe('succeed');
    expect(followed).toEqual(await log());
  });

  test('stops following when the process dies, or the reader aborts', async () => {
    const { fixture, waybill, log } = await halfway();
    const controller = new AbortController();
    fixture.clock.after(1000, () => controller.abort());
    const first = await log({ follow: true, signal: controller.signal });
    fixture.clock.after(3000, waybill.kill);
    const second = await log({ follow: true });
    expect(second.length).toBeGreaterThan(first.length);
    expect(second.at(-1).state).toBe('transfer');
  });
});

describe('a long history', () => {
  /** Counts the events that a process takes from the journal. */
  function counting(reads) {
    const note = (events) => (reads.push(events.length), events);
    return {
      wrapJournal: (journal) => ({
        ...journal,
        claim: (id) => journal.claim(id).then((claim) => (note(claim.events), claim)),
        readEvents: (...args) => journal.readEvents(...args).then(note),
      }),
    };
  }

  async function crashedLate(sizeBytes) {
    const fixture = new SimulatedFixture({
      servers: 4,
      terms: { ...SMALL_TERMS, timeoutMs: 1000 },
    });
    const waybill = fixture.open({ limit: 60_000 });
    const upload = await fixture.start(waybill, content(sizeBytes));
    await fixture.until(upload, 0.95);
    waybill.kill();
    return { fixture, id: upload.id, length: (await fixture.events(upload.id)).length };
  }

  test('costs a resume no more than a short one, and is logged in pages', async () => {
    const short = await crashedLate(500_000);
    const long = await crashedLate(2_400_000);
    expect(long.length).toBeGreaterThan(Math.max(2000, 4 * short.length));
    for (const { fixture } of [short, long]) {
      const reads = [];
      expect(await finish(fixture, counting(reads))).toMatchObject({ state: 'succeed' });
      expect(reads.reduce((sum, events) => sum + events)).toBeLessThan(550);
    }

    const reads = [];
    const log = long.fixture.open(counting(reads)).history.log(long.id)[Symbol.asyncIterator]();
    await long.fixture.run(log.next());
    expect(reads).toEqual([1000]);
    const rest = await long.fixture.run(collect(log));
    expect(Math.max(...reads)).toBe(1000);
    const events = await long.fixture.events(long.id);
    expect(rest).toHaveLength(events.length - 1);
    expect(numbers(flaggedIn(rest))).toEqual(numbers(neverAnswered(events)));
  });
});

test('prune drops the events of old finished uploads, and keeps results and totals', async () => {
  const fixture = new SimulatedFixture({ servers: 4, terms: SMALL_TERMS });
  const old = await fixture.put(FILE);
  const dead = fixture.open({ limit: 10_000 });
  const unfinished = await fixture.start(dead, content(100_000, 2), {}, 'unfinished');
  await fixture.until(unfinished, 0.5);
  dead.kill();
  await fixture.clock.pass(1000);
  const cutOff = fixture.clock.now();
  const recent = await fixture.put(content(1000, 3));

  const waybill = fixture.open();
  const totals = await fixture.run(collect(waybill.history.servers()));
  expect(totals.map(({ server }) => server).sort()).toEqual(['s0', 's1', 's2', 's3']);
  const history = historyOf(fixture, old.id);
  const events = (await history.log()).length;
  expect(await history.prune(new Date(cutOff))).toEqual({ uploads: 1, events });

  expect(await fixture.run(waybill.status(old.id))).toMatchObject({ cap: old.cap, pruned: true });
  expect(await fixture.run(collect(waybill.history.servers()))).toEqual(totals);
  for (const use of ['log', 'replay', 'export', 'report']) {
    await expect(history[use]()).rejects.toMatchObject({ code: 'PRUNED' });
  }
  expect(await historyOf(fixture, recent.id).replay()).toMatchObject({ ok: true });
  expect(await finish(fixture)).toMatchObject({ id: unfinished.id, state: 'succeed' });
  await expect(history.prune('yesterday')).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
});
