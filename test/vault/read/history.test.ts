import { buffer } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { collect, rejection } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { namesIn, putText, read, readText, vaultFixture } from '../vault-fixture.js';

/** A time that every earlier change is at or before, and every later one after. */
async function moment() {
  const time = Date.now();
  while (Date.now() <= time) await setTimeout(1);
  return time;
}

async function vaultAfterMistake() {
  const fixture = await vaultFixture();
  const { vault } = fixture;
  await vault.put('p/deleted', { bytes: content(100) }, { attributes: { tag: 1 } });
  await putText(vault, 'p/replaced', 'good');
  await putText(vault, 'p/kept');
  fixture.write('in/file', content(300));
  await vault.putTree('p/tree', fixture.at('in'));
  const at = await moment();
  await vault.delete('p/deleted');
  await vault.delete('p/tree');
  await putText(vault, 'p/replaced', 'bad');
  await putText(vault, 'p/added');
  await vault.gc();
  return Object.assign(fixture, { before: at });
}

test('the vault can be read as it was, but not changed so', async () => {
  const { before, reopen, vault } = await vaultAfterMistake();
  const then = await reopen({}, { at: before });

  expect(await namesIn(then)).toEqual(['p/deleted', 'p/kept', 'p/replaced', 'p/tree']);
  expect(await readText(then, 'p/replaced')).toBe('good');
  expect(await then.stat('p/added')).toBeNull();
  expect(await then.isWritable()).toBe(false);
  await rejection(then.delete('p/kept'), 'READ_ONLY');
  expect(await collect(vault.versions('p/'))).toMatchObject([
    { name: 'p/added', deleted: false, endedAt: null },
    { name: 'p/deleted', deleted: true, size: 100 },
    { name: 'p/kept', deleted: false },
    { name: 'p/replaced', size: 3, replaced: false },
    { name: 'p/replaced', size: 4, replaced: true },
    { name: 'p/tree', deleted: true },
  ]);
});

test('a time that a collection has dropped is an error, and not a shorter listing', async () => {
  const { before, reopen, vault } = await vaultAfterMistake();
  await vault.gc({ graceMs: 0 });

  const { message } = await rejection(namesIn(await reopen({}, { at: before })), 'COLLECTED');
  await rejection(collect(vault.undeleteAll('', { at: before })), 'COLLECTED');
  await rejection(vault.undelete('p/deleted'), 'NOT_FOUND');

  const at = Date.parse(/from (\S+) on/.exec(message)[1]);
  expect(await namesIn(await reopen({}, { at }))).toContain('p/replaced');
});

test('undelete brings back a name, and leaves one that is there', async () => {
  const { vault } = await vaultAfterMistake();
  expect(await vault.undelete('p/deleted')).toMatchObject({
    action: 'undeleted',
    attributes: { tag: 1 },
  });
  expect(await vault.undelete('p/deleted')).toMatchObject({ action: 'present' });
  expect(await vault.undelete('p/replaced')).toMatchObject({ action: 'present', size: 3 });
  await vault.gc({ graceMs: 0 });
  expect(await read(vault, 'p/deleted')).toEqual(content(100));
});

test('all that a prefix had comes back, and no name is removed', async () => {
  const { vault, before, waybill } = await vaultAfterMistake();

  const restored = await collect(vault.undeleteAll('p/', { at: before }));

  expect(restored.map(({ action }) => action)).toEqual([
    'undeleted',
    'present',
    'reverted',
    'undeleted',
  ]);
  await vault.gc({ graceMs: 0 });
  expect(await namesIn(vault)).toEqual(['p/added', 'p/deleted', 'p/kept', 'p/replaced', 'p/tree']);
  expect(await readText(vault, 'p/replaced')).toBe('good');
  const { cap } = await vault.find('p/tree/file');
  expect(await buffer(waybill.getStream(cap))).toEqual(content(300));
});
