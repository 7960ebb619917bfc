import { setImmediate as flushPromises } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Semaphore } from '../../src/base/semaphore.js';

/** Asks for a permit under each name, and gives the list that grows as they are granted. */
function queue(semaphore, ...names) {
  const granted = [];
  for (const name of names) void semaphore.acquire().then(() => granted.push(name));
  return granted;
}

test('permits are limited, and are granted in order of arrival', async () => {
  const semaphore = new Semaphore(2);
  const granted = queue(semaphore, 'a', 'b', 'c', 'd');
  await flushPromises();
  expect(granted).toEqual(['a', 'b']);

  semaphore.release();
  await flushPromises();
  expect(granted).toEqual(['a', 'b', 'c']);
});

test('a waiter that aborts gets the reason, and its turn goes to the next', async () => {
  const semaphore = new Semaphore(0);
  const controller = new AbortController();
  const aborted = semaphore.acquire(controller.signal);
  const granted = queue(semaphore, 'next');

  controller.abort('stop');
  semaphore.release();

  await expect(aborted).rejects.toBe('stop');
  await flushPromises();
  expect(granted).toEqual(['next']);
});

test('a signal that has already aborted takes no permit, and starts no work', async () => {
  const semaphore = new Semaphore(1);
  const signal = AbortSignal.abort('stop');
  await expect(semaphore.acquire(signal)).rejects.toBe('stop');
  await expect(semaphore.run(async () => 'ran', signal)).rejects.toBe('stop');

  const granted = queue(semaphore, 'a', 'b');
  await flushPromises();
  expect(granted).toEqual(['a']);
});

test('a permit that is released twice counts once', async () => {
  const semaphore = new Semaphore(1);
  const release = await semaphore.acquirePermit();
  const granted = queue(semaphore, 'a', 'b');

  release();
  release();

  await flushPromises();
  expect(granted).toEqual(['a']);
});

test('run starts at once if a permit is free, and releases it after a failure', async () => {
  const semaphore = new Semaphore(1);
  const started = [];
  const failing = semaphore.run(async () => {
    started.push('first');
    throw new Error('broken');
  });
  const next = semaphore.run(async () => void started.push('second'));
  expect(started).toEqual(['first']);

  await expect(failing).rejects.toThrow('broken');
  await next;
  expect(started).toEqual(['first', 'second']);
});
