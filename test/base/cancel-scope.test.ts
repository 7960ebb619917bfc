import { getEventListeners } from 'node:events';
import { setImmediate as flushPromises } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { CancelScope, onAbort, unlessAborted } from '../../src/base/cancel-scope.js';

const never = () => new Promise(() => {});
const listenersOf = ({ signal }) => getEventListeners(signal, 'abort');

test('subscribers share one listener, and one that has left is not called', () => {
  const controller = new AbortController();
  const called = [];
  const unsubscribe = onAbort(controller.signal, () => called.push('left'));
  onAbort(controller.signal, () => called.push('stayed'));
  expect(listenersOf(controller)).toHaveLength(1);

  unsubscribe();
  controller.abort();
  onAbort(controller.signal, () => called.push('late'));

  expect(called).toEqual(['stayed', 'late']);
});

test('a scope takes the reason of the first parent to abort, and leaves the others', () => {
  const first = new AbortController();
  const second = new AbortController();
  const scope = new CancelScope(first.signal, undefined, second.signal);

  second.abort('second');
  scope.cancel('own');

  expect(scope.signal.reason).toBe('second');
  expect(listenersOf(first)).toEqual([]);
});

test('a scope under a parent that has already aborted starts cancelled', () => {
  const other = new AbortController();
  const scope = new CancelScope(AbortSignal.abort('early'), other.signal);
  expect(scope.signal.reason).toBe('early');
  expect(listenersOf(other)).toEqual([]);
});

test('a detached scope no longer follows its parent', () => {
  const parent = new AbortController();
  const scope = new CancelScope(parent.signal);
  scope.detach();
  parent.abort();
  expect(scope.signal.aborted).toBe(false);
});

test('race settles as its promise does, until the scope is cancelled', async () => {
  const scope = new CancelScope();
  expect(await scope.race(Promise.resolve(1))).toBe(1);
  await expect(scope.race(Promise.reject(new Error('own')))).rejects.toThrow('own');
  expect(listenersOf(scope)).toEqual([]);

  const racing = scope.race(never());
  scope.cancel('stop');
  await expect(racing).rejects.toBe('stop');
});

test('unlessAborted can reject with an error made from the signal', async () => {
  const abortError = ({ reason }) => new Error(`because of ${reason}`);
  const waiting = unlessAborted(never(), AbortSignal.abort('stop'), abortError);
  await expect(waiting).rejects.toThrow('because of stop');
});

test("run cancels its work's signal when the work ends, and leaves the scope alone", async () => {
  const scope = new CancelScope();
  const signal = await scope.run(async (own) => own);
  expect(signal.aborted).toBe(true);
  expect(scope.signal.aborted).toBe(false);
  expect(listenersOf(scope)).toEqual([]);
});

test('join outlasts a failed task, and waits for one that is added meanwhile', async () => {
  const scope = new CancelScope();
  let isJoined = false;
  let finish;
  void scope.track(Promise.reject(new Error('broken')));
  void scope.join().then(() => (isJoined = true));
  void scope.track(new Promise((resolve) => (finish = resolve)));
  await flushPromises();
  expect(isJoined).toBe(false);

  finish();
  await flushPromises();
  expect(isJoined).toBe(true);
});
