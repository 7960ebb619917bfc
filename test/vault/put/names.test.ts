import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { rejection } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { namesIn, putText, read, readText, vaultFixture } from '../vault-fixture.js';

test('attributes are kept with a name, and may be worked out from the content', async () => {
  const { vault, openElsewhere } = await vaultFixture();
  const hash = createHash('md5');
  async function* stream() {
    for (const chunk of [content(3 * 2 ** 20, 1), content(2 * 2 ** 20, 2)]) {
      hash.update(chunk);
      yield chunk;
    }
  }
  await vault.put('a', { stream: stream() }, { attributes: () => ({ md5: hash.digest('hex') }) });

  const other = await openElsewhere();
  const md5 = createHash('md5')
    .update(await read(other, 'a'))
    .digest('hex');
  expect(await other.stat('a')).toMatchObject({ attributes: { md5 } });
  for (const attributes of [{ long: 'x'.repeat(9000) }, [], null, () => 'text']) {
    await rejection(putText(vault, 'b', 'b', { attributes }), 'INVALID_ARGUMENT');
  }
  expect(await namesIn(vault)).toEqual(['a']);
});

test('of puts on one condition only one succeeds, and a later one sends nothing', async () => {
  const fixture = await vaultFixture();
  const { vault } = fixture;
  await putText(vault, 'a', 'first', { attributes: { tag: 1 } });
  const options = { onlyIf: (current) => current?.attributes.tag === 1, attributes: { tag: 2 } };
  const racers = [vault, await fixture.reopen()];

  const outcomes = await Promise.allSettled(
    racers.map((one) => putText(one, 'a', 'second', options)),
  );

  expect(outcomes.map(({ reason }) => reason?.code).sort()).toEqual([
    'CONDITION_FAILED',
    undefined,
  ]);
  await rejection(vault.put('a', { bytes: content(100) }, options), 'CONDITION_FAILED');
  await rejection(vault.put('a', { bytes: content(100) }, { ifAbsent: true }), 'ALREADY_EXISTS');
  await rejection(vault.delete('a', { onlyIf: options.onlyIf }), 'CONDITION_FAILED');
  expect(fixture.shareCount()).toBe(0);
});

test('a condition that throws fails its own change alone', async () => {
  const { vault } = await vaultFixture();
  const onlyIf = (current) => current.size > 0;
  const changes = [putText(vault, 'a'), vault.delete('b', { onlyIf }), putText(vault, 'c')];
  await rejection(changes[1], 'CONDITION_FAILED');
  await Promise.allSettled(changes);
  expect(await namesIn(vault)).toEqual(['a', 'c']);
});

test('a copy sends nothing, and outlives its source', async () => {
  const fixture = await vaultFixture();
  const { vault } = fixture;
  await vault.put('a', { bytes: content(100) }, { attributes: { tag: 1 } });
  const requests = fixture.requests.length;

  expect(await vault.copy('a', 'b')).toMatchObject({ name: 'b', attributes: { tag: 1 } });
  expect(await vault.copy('b', 'b', { attributes: { tag: 2 } })).toMatchObject({ size: 100 });
  await rejection(vault.copy('none', 'c'), 'NOT_FOUND');

  expect(fixture.requests).toHaveLength(requests);
  await vault.delete('a');
  await vault.gc({ graceMs: 0 });
  expect(await read(vault, 'b')).toEqual(content(100));
  expect((await vault.stat('b')).attributes).toEqual({ tag: 2 });
});

test('a change that is given up in an outage rejects at once, and never lands', async () => {
  const fixture = await vaultFixture({}, { patienceMs: 60_000 });
  const { vault } = fixture;
  await putText(vault, 'a', 'start');
  await putText(vault, 'b', 'start');
  const stop = new AbortController();
  let failedWrites = 0;
  fixture.fault = ({ isRecord }) => {
    if (isRecord && ++failedWrites > 3) stop.abort();
    return { type: 'fail', fault: 'transient' };
  };
  const { signal } = stop;
  await Promise.all([
    rejection(putText(vault, 'a', 'old', { signal }), 'ABORTED'),
    rejection(vault.delete('b', { signal }), 'ABORTED'),
  ]);
  fixture.fault = undefined;
  await putText(await fixture.reopen(), 'a', 'new');

  // This commit waits for the one that was given up.
  await putText(vault, 'c');

  expect(await readText(vault, 'a')).toBe('new');
  expect(await namesIn(vault)).toEqual(['a', 'b', 'c']);
});
