import { expect, test, vi } from 'vitest';
import { CAP, contentOf, gridFixture, SERVERS } from './cli-fixture.js';

const SIZE = 2_000_000;
/** At this rate the upload takes over a minute, so it is under way whenever it is stopped. */
const SLOWLY = ['--limit', '48KiB/s'];
const PATIENTLY = { timeout: 50_000, interval: 250 };

/** A real process in the middle of its shares. */
async function underWay(fixture, args = ['put', fixture.file('x', SIZE)]) {
  const started = fixture.start([...args, '--json', ...SLOWLY]);
  const upload = await vi.waitFor(async () => {
    const [found] = (await fixture.run(['status', '--json'])).records;
    expect(found).toMatchObject({ state: 'transfer', running: true });
    expect(found.storedBytes).toBeGreaterThan(0);
    return found;
  }, PATIENTLY);
  return { ...started, upload };
}

async function expectContinued(fixture, { id, storedBytes, plannedBytes }, finished) {
  expect(finished).toMatchObject({ id, state: 'succeed', happiness: 4 });
  expect(finished.bytesSent).toBeLessThanOrEqual(plannedBytes - storedBytes);
  expect((await fixture.run(['get', finished.cap, '-'])).bytes).toEqual(contentOf('x', SIZE));
}

const partials = (fixture) => SERVERS.flatMap((name) => fixture.partialsOn(name));

test('Ctrl-C pauses, keeps what was sent and exits 130; resume goes on', async () => {
  const fixture = await gridFixture();
  const { child, done, upload } = await underWay(fixture);
  child.kill('SIGINT');
  const { code, records, stderr } = await done;
  expect(code).toBe(130);
  expect(records).toMatchObject([{ id: upload.id, state: 'pause', cap: null }]);
  expect(stderr).toContain(`waybill resume ${upload.id}`);
  expect(partials(fixture)).not.toEqual([]);
  await expectContinued(fixture, upload, (await fixture.run(['resume', '--json'])).records[0]);
  expect(partials(fixture)).toEqual([]);
  expect(await fixture.run(['resume'])).toMatchObject({ code: 0, stdout: '' });
});

test('after SIGKILL the same put goes on with the same upload', async () => {
  const fixture = await gridFixture();
  const { child, done, upload } = await underWay(fixture);
  child.kill('SIGKILL');
  expect((await done).signal).toBe('SIGKILL');
  expect((await fixture.run(['status'])).stdout).toContain('interrupted');
  await expectContinued(fixture, upload, await fixture.put(fixture.path('x')));
  expect((await fixture.run(['log', upload.id])).stdout).toContain('unanswered');
  expect((await fixture.run(['replay', upload.id])).code).toBe(0);
});

test('another process can follow, pause and cancel an upload', async () => {
  const fixture = await gridFixture();
  const first = await underWay(fixture);
  const id = first.upload.id.slice(0, 6);
  const following = fixture.run(['log', id, '--follow', '--json']);
  expect(await fixture.run(['pause', id, '--json'])).toMatchObject({
    code: 0,
    records: [{ state: 'pause' }],
  });
  expect(await first.done).toMatchObject({ code: 5, records: [{ error: { code: 'PAUSED' } }] });
  expect((await following).records.at(-1).state).toBe('pause');
  expect(partials(fixture)).not.toEqual([]);

  const second = await underWay(fixture, ['resume', id]);
  expect(await fixture.run(['cancel', id, '--json'])).toMatchObject({
    code: 0,
    records: [{ state: 'cancel' }],
  });
  expect(await second.done).toMatchObject({ code: 1, records: [{ error: { code: 'CANCELLED' } }] });
  expect(partials(fixture)).toEqual([]);
});

test('three processes put the same content at once, from a path and from a pipe', async () => {
  const fixture = await gridFixture();
  const path = fixture.file('x', 500_000);
  const input = contentOf('x', 500_000);
  const results = await Promise.all(
    [path, path, '-'].map(
      (source) => fixture.start(['put', source, '--limit', '1m'], { input }).done,
    ),
  );
  expect(results.map(({ code }) => code)).toEqual([0, 0, 0]);
  const caps = new Set(results.map(({ stdout }) => stdout.slice(0, -1)));
  expect([...caps]).toEqual([expect.stringMatching(CAP)]);
  expect((await fixture.run(['check', '--verify', ...caps])).code).toBe(0);
  expect(SERVERS.map((name) => fixture.sharesOn(name).length)).toEqual([1, 1, 1, 1]);
});

test('get stops quietly when its reader leaves', async () => {
  const fixture = await gridFixture();
  const { cap } = await fixture.put(fixture.file('x', SIZE));
  const { child, done } = fixture.start(['get', `"${cap}"`, '-']);
  child.stdout.once('data', () => child.stdout.destroy());
  const { code, stderr, bytes } = await done;
  expect(code).toBe(0);
  expect(stderr).toBe('');
  expect(bytes.length).toBeLessThan(SIZE);
});

test('Ctrl-C ends a put whose input has stalled, and stores nothing', async () => {
  const fixture = await gridFixture();
  const { child, done } = fixture.start(['put', '-'], { input: null });
  // More than a pipe holds, so the command is reading by the time that it has been taken.
  await new Promise((resolve) => child.stdin.write(contentOf('x', SIZE), resolve));
  child.kill('SIGINT');
  expect(await done).toMatchObject({ code: 130, stdout: '' });
  expect((await fixture.run(['status', '--json'])).records).toEqual([]);
});
