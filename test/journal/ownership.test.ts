import { expect, test } from 'vitest';
import { newUpload, step } from './samples.js';
import { sharedDatabase, withCode } from './shared-database.js';

async function twoOwners(upload = newUpload('a')) {
  const shared = sharedDatabase();
  const one = shared.open('one');
  const two = shared.open('two');
  await one.create(upload);
  return { ...shared, one, two };
}

test('an upload of a live owner can be neither claimed nor written', async () => {
  const { two } = await twoOwners();
  await expect(two.claim('a')).rejects.toMatchObject(withCode('UPLOAD_BUSY'));
  expect(await two.claimUnfinished()).toEqual([]);
  const writes = [
    two.append('a', { events: [step(2, 'query')] }),
    two.saveCheckpoint('a', Uint8Array.of(1)),
    two.lockContent('a', 'index'),
  ];
  for (const write of writes) await expect(write).rejects.toMatchObject(withCode('DISPLACED'));
  await two.disown('a');
  expect(await two.find('a')).toMatchObject({ running: true, lastSeq: 1 });
});

test('a dead owner is displaced at once', async () => {
  const { two, kill } = await twoOwners();
  kill('one');
  expect((await two.find('a')).running).toBe(false);
  expect((await two.claim('a')).record.running).toBe(true);
  await two.append('a', { events: [step(2, 'query')] });
});

test('a silent owner is displaced after 30 s, and keeps what nobody took', async () => {
  const { one, two, advance } = await twoOwners();
  await one.create(newUpload('b'));
  advance(29_999);
  await expect(two.claim('a')).rejects.toMatchObject(withCode('UPLOAD_BUSY'));
  advance(1);
  await two.claim('a');
  const events = [step(2, 'query')];
  await expect(one.append('a', { events })).rejects.toMatchObject(withCode('DISPLACED'));
  await one.append('b', { events });
  await expect(two.claim('b')).rejects.toMatchObject(withCode('UPLOAD_BUSY'));
});

test('polling keeps an owner alive, and seldom writes', async () => {
  const { one, two, advance, changes } = await twoOwners();
  const before = changes();
  for (let quarter = 0; quarter < 240; quarter++) {
    advance(250);
    await one.poll();
  }
  expect(changes() - before).toBe(30);
  await expect(two.claim('a')).rejects.toMatchObject(withCode('UPLOAD_BUSY'));
});

test('a clock that was set back does not protect a silent owner', async () => {
  const { two, advance } = await twoOwners();
  advance(-3_600_000);
  expect(await two.claimUnfinished()).toEqual(['a']);
});

test('a reader writes nothing', async () => {
  const { two, changes, advance } = await twoOwners();
  const before = changes();
  advance(60_000);
  await two.find('a');
  await two.list({ order: 'newest', limit: 5 });
  await two.readEvents('a', { after: 0, limit: 5 });
  await Promise.all([two.countByState(), two.serverRecords(), two.leaseSummary(), two.poll()]);
  await two.close();
  expect(changes()).toBe(before);
});

test('closing commits what is pending, gives everything up, and refuses more', async () => {
  const { one, two, db } = await twoOwners();
  const pending = [one.append('a', { events: [step(2, 'query')] }), one.create(newUpload('b'))];
  await one.close();
  await Promise.all(pending);
  await expect(one.find('a')).rejects.toMatchObject(withCode('CLOSED'));
  await expect(one.signal('a', 'pause')).rejects.toMatchObject(withCode('CLOSED'));
  await one.close();
  expect(db.open).toBe(true);
  expect(await two.claimUnfinished()).toEqual(['a', 'b']);
  expect((await two.find('a')).lastSeq).toBe(2);
});

test('a new owner clears a pause but never a cancel', async () => {
  const { one, two, kill } = await twoOwners();
  await one.create(newUpload('b'));
  await two.signal('a', 'pause');
  await two.signal('b', 'cancel');
  await two.signal('b', 'pause');
  expect(await one.poll()).toEqual(
    expect.arrayContaining([
      { id: 'a', signal: 'pause' },
      { id: 'b', signal: 'cancel' },
    ]),
  );
  expect(await two.poll()).toEqual([]);
  expect((await one.claim('a')).signal).toBe('pause');
  kill('one');
  expect((await two.claim('a')).signal).toBe(null);
  expect((await two.claim('b')).signal).toBe('cancel');
});

test('pausing gives up the upload, its lock and a pause signal, but not a cancel', async () => {
  const { one, two } = await twoOwners();
  await two.create(newUpload('b'));
  expect(await one.lockContent('a', 'index')).toBe(true);
  expect(await one.lockContent('a', 'index')).toBe(true);
  expect(await two.lockContent('b', 'index')).toBe(false);
  await two.signal('a', 'cancel');
  await one.append('a', { events: [step(2, 'pause')] });
  expect(await two.lockContent('b', 'index')).toBe(true);
  expect((await two.claim('a')).signal).toBe('cancel');
  expect(await two.lockContent('a', 'index')).toBe(false);
  await two.disown('b');
  expect(await two.lockContent('a', 'index')).toBe(true);
});

test("taking a sleeping owner's lock displaces it", async () => {
  const { one, two, advance } = await twoOwners();
  await one.lockContent('a', 'index');
  advance(30_000);
  await two.create(newUpload('b'));
  expect(await two.lockContent('b', 'index')).toBe(true);
  await expect(one.append('a', { events: [step(2, 'query')] })).rejects.toMatchObject(
    withCode('DISPLACED'),
  );
});

test('an idempotency key finds its upload, running elsewhere or finished', async () => {
  const { one, two } = await twoOwners(newUpload('a', { idempotencyKey: 'key' }));
  const again = () => two.create(newUpload('b', { idempotencyKey: 'key' }));
  expect(await again()).toEqual({ id: 'a', created: false });
  await one.append('a', { events: [step(2, 'fail')] });
  expect(await again()).toEqual({ id: 'a', created: false });
  expect((await two.claim('a')).record).toMatchObject({ running: false, state: 'fail' });
});

test("a resume key finds an owner's own upload and a dead one's, not a live one's", async () => {
  const resumeKey = 'path';
  const { one, two, open, kill } = await twoOwners(newUpload('a', { resumeKey }));
  expect(await one.create(newUpload('b', { resumeKey }))).toEqual({ id: 'a', created: false });
  expect(await two.create(newUpload('c', { resumeKey }))).toEqual({ id: 'c', created: true });
  kill('one');
  const three = open('three');
  const withKey = newUpload('d', { resumeKey, idempotencyKey: 'key' });
  expect(await three.create(withKey)).toEqual({ id: 'a', created: false });
  await three.append('a', { events: [step(2, 'succeed')] });
  expect(await three.create(withKey)).toEqual({ id: 'a', created: false });
});

test.each([
  ['a cancel signal', (one) => one.signal('a', 'cancel')],
  ['a cancel', (one) => one.append('a', { events: [step(2, 'release', { type: 'cancelled' })] })],
  ['a fault', (one) => one.append('a', { events: [step(2, 'release', { type: 'faulted' })] })],
  ['the end', (one) => one.append('a', { events: [step(2, 'succeed')] })],
])('a resume key finds nothing after %s', async (_, end) => {
  const { one } = await twoOwners(newUpload('a', { resumeKey: 'path' }));
  await end(one);
  expect((await one.create(newUpload('b', { resumeKey: 'path' }))).created).toBe(true);
});
