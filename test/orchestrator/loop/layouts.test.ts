import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { faultPreset } from '../../../src/testing/index.js';
import { content, SimulatedFixture } from '../../support/simulated-fixture.js';

const cases = JSON.parse(readFileSync('fixtures/layouts.json', 'utf8'));
const FILE = content(1000);

/** A grid in the case's layout, holding real shares of the file. */
async function arrange({ needed = 1, happy, total, servers }) {
  const donor = new SimulatedFixture({ servers: 1, terms: { needed, happy: 1, total } });
  const { storageIndex, cap } = await donor.put(FILE);
  const fixture = new SimulatedFixture({
    servers: servers.map(({ id, mode }) => ({ id, fault: faultPreset(mode) })),
    terms: { needed, happy, total },
  });
  for (const { id, shares } of servers) {
    for (const share of shares) {
      const name = { storageIndex, share };
      fixture.server(id).memory.plant(name, donor.servers[0].memory.bytesOf(name));
    }
  }
  return { fixture, cap };
}

test.each(cases.filter(({ kind }) => kind === 'upload'))('upload: $name', async (layout) => {
  const { expected } = layout;
  const { fixture, cap } = await arrange(layout);
  const outcome = await fixture.put(FILE);

  const contacted = fixture.servers.filter(({ memory }) => memory.requests.length > 0);
  expect(contacted.length).toBeLessThanOrEqual(expected.maxServersContacted ?? Infinity);
  expect(fixture.reservations).toEqual([]);
  if (expected.outcome === 'success') {
    expect(outcome).toMatchObject({ state: 'succeed', cap, happiness: expected.maxHappiness });
    expect(await fixture.get(cap)).toEqual(FILE);
  } else {
    const error = { code: 'UNHAPPY', reason: expected.errorClass, happy: layout.happy };
    expect(outcome).toMatchObject({ state: 'fail', cap: null, error });
    expect(fixture.bytesReceived).toBe(0);
    expect(outcome.error.happiness).toBe(expected.maxHappiness);
  }
});
