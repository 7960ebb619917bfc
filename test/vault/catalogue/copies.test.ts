import { expect, test } from 'vitest';
import { collect, rejection } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { namesIn, putText, read, vaultFixture } from '../vault-fixture.js';

const LIMITS = { flushEntries: 8 };
const HAPPY_AT_TWO = { shares: { needed: 2, happy: 2, total: 3 } };

async function putMany(vault, prefix, count = 10) {
  const names = Array.from({ length: count }, (_, number) => `${prefix}${number}`);
  await Promise.all(names.map((name) => putText(vault, name)));
  return names;
}

function alone(fixture, id) {
  const others = ['a', 'b', 'c'].filter((other) => other !== id);
  return fixture.openElsewhere({ onIncomplete: () => {} }, fixture.without(...others));
}

test.each([
  { needed: 1, happy: 1, total: 1 },
  { needed: 3, happy: 3, total: 3 },
])('each server holds the catalogue that a run at $needed-of-$total compacts', async (shares) => {
  const fixture = await vaultFixture({}, { shares }, LIMITS);
  const names = await putMany(fixture.vault, 'n');

  expect(fixture.memories.map((memory) => memory.holdings().length)).toEqual([1, 1, 1]);
  for (const id of ['a', 'b', 'c']) expect(await namesIn(await alone(fixture, id))).toEqual(names);
});

test('a member that was away keeps its old head and catalogue until it has the new ones', async () => {
  const fixture = await vaultFixture({}, HAPPY_AT_TWO, LIMITS);
  const old = await putMany(fixture.vault, 'a');
  fixture.breakServers('c');
  const added = await putMany(fixture.vault, 'b');
  // It is back, and takes heads but no shares.
  fixture.fault = ({ method }, id) =>
    id === 'c' && method === 'allocate' ? { type: 'no-room' } : undefined;
  await (await fixture.reopen()).gc({ graceMs: 0 });

  expect(fixture.recordsOn(2).size).toBe(2);
  expect(await namesIn(await alone(fixture, 'c'))).toEqual(old);
  expect((await fixture.vault.checkHead()).problems).toEqual([
    { server: 'c', message: 'It lacks 1 file of the catalogue.' },
  ]);

  fixture.fault = undefined;
  const vault = await fixture.reopen();
  await putText(vault, 'c');
  await putText(vault, 'd');
  expect(fixture.recordsOn(2).size).toBe(1);
  expect(await namesIn(await alone(fixture, 'c'))).toEqual([...old, ...added, 'c', 'd']);
});

test('a lost segment costs only its own names, and a salvage makes the vault whole', async () => {
  const fixture = await vaultFixture({}, {}, LIMITS);
  await putMany(fixture.vault, 'old');
  const [{ storageIndex }] = fixture.memories[0].holdings();
  await fixture.vault.put('later', { bytes: content(100) });
  fixture.lose(storageIndex);

  const strict = await fixture.reopen();
  expect(await read(strict, 'later')).toEqual(content(100));
  const { message } = await rejection(namesIn(strict), 'UNRECOVERABLE');
  expect(message).toMatch(/catalogue.*vault\.salvage/);
  const warnings = [];
  const lenient = await fixture.reopen({}, { onIncomplete: (warning) => warnings.push(warning) });
  expect(await namesIn(lenient)).toEqual(['later']);
  expect(warnings).toEqual([expect.stringContaining('may have more names')]);
  await rejection(lenient.stat('old1'), 'UNRECOVERABLE');

  expect(await strict.salvage()).toMatchObject({ keptNames: ['later'], catalogueIncomplete: true });
  await strict.put('new', { bytes: content(200) });
  await strict.gc({ graceMs: 0 });
  expect(await namesIn(await fixture.openElsewhere())).toEqual(['later', 'new']);
  expect((await collect(strict.check())).map(({ result }) => result.healthy)).not.toContain(false);
});

test('a compaction that fails is in the log, and the change stands', async () => {
  const fixture = await vaultFixture({}, {}, LIMITS);
  fixture.fault = ({ method }) => (method === 'allocate' ? { type: 'no-room' } : undefined);
  const names = await putMany(fixture.vault, 'n');

  expect(await namesIn(fixture.vault)).toEqual(names);
  const failures = async () =>
    (await collect(fixture.vault.log())).filter(({ type }) => type === 'failure');
  await expect
    .poll(failures)
    .toMatchObject([{ message: expect.stringContaining('catalogue was not stored') }]);
});
