import { expect, test, vi } from 'vitest';
import { describeReplay } from '../../src/postmortem/index.js';
import { faultPreset } from '../../src/testing/index.js';
import { SimulatedFixture } from '../support/simulated-fixture.js';
import { FILE, finish, historyOf, SMALL_TERMS } from './uploads.js';

const engine = vi.hoisted(() => ({ changed: false }));

/** Once changed, the built-in engine replaces a server with the last spare, and not the first. */
vi.mock('../../src/placement/plan-placement.js', async (importOriginal) => {
  const original = await importOriginal();
  const planPlacement = (input) => {
    const busy = input.servers.filter(({ reserved }) => reserved);
    if (!engine.changed || busy.length === 0) return original.planPlacement(input);
    const spares = input.servers.filter(({ reserved }) => !reserved);
    return original.planPlacement({ ...input, servers: [...busy, ...spares.reverse()] });
  };
  return { ...original, planPlacement };
});

test('a changed tie-break is caught where it first matters, and strands no upload', async () => {
  const fixture = new SimulatedFixture({ servers: 6, terms: SMALL_TERMS });
  const waybill = fixture.open({ limit: 10_000 });
  const upload = await fixture.start(waybill, FILE);
  await fixture.until(upload, 0.2);
  const spares = fixture.servers
    .filter(({ id }) => !fixture.reservations.includes(id))
    .map(({ id }) => id);
  fixture.server(fixture.reservations[0]).fault = faultPreset('broken', 'permanent');
  await fixture.until(upload, 0.6);
  waybill.kill();

  const history = historyOf(fixture, upload.id);
  expect(await history.replay()).toMatchObject({ ok: true, state: 'transfer' });
  const plans = await history.log({ type: 'planned' });
  const spareIn = ({ uploads }) => uploads.find(({ server }) => spares.includes(server))?.server;
  const replacement = plans.find(({ decision }) => spareIn(decision));
  expect(replacement).not.toBe(plans[0]);

  engine.changed = true;
  const result = await history.replay();
  const { seq, decision } = replacement;
  expect(result).toMatchObject({ ok: false, divergence: { seq, kind: 'decision' } });
  expect(result.divergence.recorded).toEqual(decision);
  expect([spareIn(decision), spareIn(result.divergence.replayed)].sort()).toEqual(spares);
  expect(describeReplay(result).join('\n')).toMatch(
    new RegExp(`Divergence at event ${seq} .*\n +recorded: .*\n +replayed: `),
  );
  expect(await history.replay({ to: seq - 1 })).toMatchObject({ ok: true });
  expect(await history.report()).toContain(`It diverges at event ${seq}.`);

  const resumed = await finish(fixture);
  expect(resumed).toMatchObject({ id: upload.id, state: 'succeed', happiness: 4 });
  expect(resumed.bytesSent).toBeLessThan(resumed.plannedBytes / 2);
  expect(await fixture.get(resumed.cap)).toEqual(FILE);
});
