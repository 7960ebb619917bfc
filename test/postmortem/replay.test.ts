import { beforeAll, describe, expect, test } from 'vitest';
import { defaultPolicy } from '../../src/placement/decide.js';
import { describeReplay, Replayer } from '../../src/postmortem/index.js';
import { content, SimulatedFixture } from '../support/simulated-fixture.js';
import { eventfulUpload, FILE, historyOf, SMALL_TERMS, uploadTo } from './uploads.js';

const BACKWARDS = {
  name: 'backwards',
  version: '1',
  plan: (input) => defaultPolicy.plan({ ...input, servers: input.servers.toReversed() }),
};

describe('replay', () => {
  let upload;
  let events;
  beforeAll(async () => {
    upload = await eventfulUpload(300_000);
    events = await upload.fixture.events(upload.id);
  });

  function replayChanged(index, change) {
    const replayer = new Replayer();
    for (const { seq, state, ...event } of events.with(index, { ...events[index], ...change })) {
      replayer.feed({ seq, state, event });
    }
    return replayer.result();
  }

  test('agrees with an eventful upload, and asks no server', async () => {
    for (const server of upload.fixture.servers) server.fault = () => expect.unreachable();
    const decisions = events.filter(({ type }) => type === 'planned').length;
    expect(decisions).toBeGreaterThan(3);
    expect(await upload.replay()).toMatchObject({
      ok: true,
      events: events.length,
      decisions,
      divergence: null,
      unchecked: [],
      state: 'succeed',
      standing: { happiness: 9 },
      whatIf: null,
    });
  });

  test('stops at an event, and shows what the upload knew there', async () => {
    const { seq, server } = events.find(({ outcome }) => outcome === 'complete');
    expect((await upload.replay({ to: seq - 1 })).standing.happiness).toBe(0);
    const result = await upload.replay({ to: seq });
    expect(result).toMatchObject({ events: seq, state: 'transfer', standing: { happiness: 1 } });
    const text = describeReplay(result, { standing: true }).join('\n');
    expect(text).toMatch(new RegExp(`${server}: ok, holds share \\d\n`));

    const death = events.findLast((e) => e.status === 'timeout' && e.server === upload.dying);
    const later = await upload.replay({ to: death.seq });
    expect(describeReplay(later, { standing: true }).join()).toContain(
      `${upload.dying}: timed-out`,
    );
  });

  test.each([
    ['state', { type: 'encoded' }, { state: 'retry' }],
    ['event', { op: 'append' }, { request: 1e6 }],
    ['event', { op: 'append' }, { type: 'requested' }],
  ])('finds a wrong %s', (kind, where, change) => {
    const index = events.findIndex((e) => Object.entries(where).every(([k, v]) => e[k] === v));
    const divergence = { seq: index + 1, kind };
    expect(replayChanged(index, change)).toMatchObject({ ok: false, events: index, divergence });
  });

  test('finds a plan whose input the answers before it do not give', () => {
    const index = events.findIndex(({ op }) => op === 'list');
    const { seq } = events.find(({ type }) => type === 'planned');
    expect(replayChanged(index, { shares: [3], lengths: [2 ** 30] }).divergence).toMatchObject({
      seq,
      kind: 'input',
    });
  });

  test.each([
    { to: 0 },
    { to: 1e6 },
    { happy: 11 },
    { happy: 1.5 },
    { without: 'x' },
    { policy: {} },
  ])('refuses %o', (options) =>
    expect(upload.replay(options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' }),
  );
});

test('a file that fits in its cap replays and reports', async () => {
  const fixture = new SimulatedFixture();
  const history = historyOf(fixture, (await fixture.put(content(10))).id);
  expect(await history.replay()).toMatchObject({ ok: true, decisions: 0, state: 'succeed' });
  expect(await history.report()).toContain('The file fits in its cap');
});

test("a caller's own policy is checked where it is given, and named where it is not", async () => {
  const fixture = new SimulatedFixture({ servers: 6, terms: SMALL_TERMS });
  const own = { policy: BACKWARDS, terms: { policy: BACKWARDS.name } };
  const { id } = await fixture.put(FILE, fixture.open(own));
  const unchecked = [{ policy: 'backwards', decisions: 1 }];
  expect(await historyOf(fixture, id).replay()).toMatchObject({ ok: true, unchecked });
  expect(await historyOf(fixture, id, own).replay()).toMatchObject({ ok: true, unchecked: [] });
  const policy = { ...defaultPolicy, name: 'backwards' };
  expect((await historyOf(fixture, id).replay({ policy })).divergence.kind).toBe('decision');
});

describe('what if', () => {
  test('a failed upload had asked for less', async () => {
    const upload = await uploadTo(['writable', 'writable', 'readonly']);
    const [{ seq }] = await upload.log({ type: 'planned' });
    const result = await upload.replay({ happy: 2 });
    expect(result).toMatchObject({ ok: true, state: 'fail', whatIf: { recordEndsAt: seq } });
    const [{ recorded, supposed }] = result.whatIf.changes;
    expect(recorded.shortfall).toBe('below-happy');
    expect(supposed.shortfall).toBe(null);
    expect(describeReplay(result).join('\n')).toContain(`The record ends at event ${seq}`);
  });

  test('a server had not been there', async () => {
    const upload = await uploadTo(['writable', 'writable', 'writable', 'readonly']);
    const { whatIf } = await upload.replay({ without: 'a' });
    expect(whatIf.changes[0].supposed).toMatchObject({ happiness: 2, shortfall: 'below-happy' });
    expect(whatIf.confirmed).toMatchObject({
      recorded: { happiness: 3 },
      supposed: { happiness: 2 },
    });
    const unused = await upload.replay({ without: ['d'] });
    expect(unused.whatIf).toMatchObject({ changed: 0, recordEndsAt: null });
  });

  test('another policy had planned', async () => {
    const upload = await uploadTo(Array(8).fill('writable'));
    const { ok, whatIf } = await upload.replay({ policy: BACKWARDS });
    expect({ ok, ...whatIf }).toMatchObject({
      ok: true,
      supposing: 'policy backwards',
      changed: 1,
    });
    const { added, dropped } = whatIf.changes[0];
    expect(new Set([...added, ...dropped].map(({ server }) => server)).size).toBe(8);
  });
});
