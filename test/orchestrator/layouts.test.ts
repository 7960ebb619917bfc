import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { faultPreset } from '../../src/testing/index.js';
import { content, Rig } from '../support/rig.js';

const cases = JSON.parse(readFileSync('fixtures/layouts.json', 'utf8'));
const FILE = content(1000);

/** A grid in the case's layout, holding real shares of the file. */
async function arrange({ needed = 1, happy, total, servers }) {
  const donor = new Rig({ servers: 1, terms: { needed, happy: 1, total } });
  const { storageIndex, cap } = await donor.put(FILE);
  const rig = new Rig({
    servers: servers.map(({ id, mode }) => ({ id, fault: faultPreset(mode) })),
    terms: { needed, happy, total },
  });
  for (const { id, shares } of servers) {
    for (const share of shares) {
      const name = { storageIndex, share };
      rig.server(id).memory.plant(name, donor.servers[0].memory.bytesOf(name));
    }
  }
  return { rig, cap };
}

test.each(cases.filter(({ kind }) => kind === 'upload'))('upload: $name', async (layout) => {
  const { expected } = layout;
  const { rig, cap } = await arrange(layout);
  const outcome = await rig.put(FILE);

  const contacted = rig.servers.filter(({ memory }) => memory.requests.length > 0);
  expect(contacted.length).toBeLessThanOrEqual(expected.maxServersContacted ?? Infinity);
  expect(rig.reservations).toEqual([]);
  if (expected.outcome === 'success') {
    expect(outcome).toMatchObject({ state: 'succeed', cap, happiness: expected.maxHappiness });
    expect(await rig.get(cap)).toEqual(FILE);
  } else {
    const error = { code: 'UNHAPPY', reason: expected.errorClass, happy: layout.happy };
    expect(outcome).toMatchObject({ state: 'fail', cap: null, error });
    expect(rig.bytesReceived).toBe(0);
    expect(outcome.error.happiness).toBe(expected.maxHappiness);
  }
});
