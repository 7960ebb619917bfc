import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { emptyFixture, gridFixture } from './cli-fixture.js';

async function withUpload() {
  const fixture = await gridFixture();
  const upload = await fixture.put(fixture.file('diary'));
  return { fixture, upload, id: upload.id.slice(0, 4) };
}

test('log gives every event in order, and filters them', async () => {
  const { fixture, id } = await withUpload();
  const log = async (...args) => (await fixture.run(['log', id, '--json', ...args])).records;
  const all = await log();
  expect(all.map(({ seq }) => seq)).toEqual(all.map((_, index) => index + 1));
  expect(all[0]).toMatchObject({ type: 'requested', server: null, time: expect.any(Number) });
  expect(all.at(-1).state).toBe('succeed');
  const wanted = all.filter(({ type, server }) => type === 'answered' && server === 'b');
  expect(wanted).not.toEqual([]);
  expect(await log('--server', 'b', '--type', 'answered,planned')).toEqual(wanted);
  expect(await log('--since', '1d')).toEqual(all);
  expect(await log('--until', '1d ago')).toEqual([]);
  expect((await fixture.run(['log', id, '--type', 'nonsense'])).code).toBe(2);
  expect((await fixture.run(['log', id])).stdout).toContain('state: transfer → succeed');
});

test('replay agrees with the record, stops where told, and supposes', async () => {
  const { fixture, id } = await withUpload();
  const replay = async (...args) =>
    (await fixture.run(['replay', id, '--json', ...args])).records[0];
  expect(await replay()).toMatchObject({ ok: true, divergence: null, state: 'succeed' });
  expect(await replay('--to', '3')).toMatchObject({ events: 3, state: 'query' });
  const { whatIf } = await replay('--without', 'a', '--without', 'b');
  expect(whatIf.changes.at(-1).supposed).toMatchObject({ happiness: 2, shortfall: 'below-happy' });
  expect(
    (await replay('--without', 'a', '--happy', '4')).whatIf.changes.at(-1).supposed.shortfall,
  ).toBe('below-happy');

  const module = fixture.path('idle.mjs');
  writeFileSync(
    module,
    "export default { name: 'idle', version: '1', plan: () => ({ uploads: [] }) };",
  );
  expect((await replay('--policy', module)).whatIf.changes[0].supposed.happiness).toBe(0);
  writeFileSync(fixture.path('other.mjs'), 'export default 1;');
  for (const name of ['other.mjs', 'absent.mjs']) {
    expect((await fixture.run(['replay', id, '--policy', fixture.path(name)])).code).toBe(2);
  }
});

test('a divergence exits 1, and shows both sides', async () => {
  const { fixture, id } = await withUpload();
  const module = fixture.path('impostor.mjs');
  writeFileSync(
    module,
    "export default { name: 'waybill', version: '2', plan: () => ({ uploads: [] }) };",
  );
  const { code, stdout } = await fixture.run(['replay', id, '--policy', module]);
  expect(code).toBe(1);
  expect(stdout).toMatch(/Divergence at event \d+.*\n +recorded: .*\n +replayed: /);
});

test('an export replays and is drawn with no home, and an edit is reported', async () => {
  const { fixture, upload, id } = await withUpload();
  const file = fixture.path('upload.jsonl');
  const written = await fixture.run(['export', id, '--anonymize', '-o', file, '--json']);
  const text = readFileSync(file, 'utf8');
  expect(text).not.toContain('diary');
  expect(text).not.toContain(upload.cap.split(':')[2]);
  expect((await fixture.run(['export', id])).stdout).toContain('diary');

  const stranger = emptyFixture();
  const replayed = await stranger.run(['replay', '--file', '-', '--json'], { input: text });
  expect(replayed.records).toMatchObject([{ ok: true, events: written.records[0].events }]);
  expect((await stranger.run(['report', '--file', file, '-o', stranger.path('r.html')])).code).toBe(
    0,
  );
  expect(readFileSync(stranger.path('r.html'), 'utf8')).toMatch(/^<!doctype html>/i);
  expect(existsSync(stranger.home)).toBe(false);

  const edited = await stranger.run(['replay', '--file', '-', '--json'], {
    input: text.replace('"happy":3', '"happy":2'),
  });
  expect(edited.code).toBe(1);
  expect(edited.records[0].ok).toBe(false);
  expect(edited.stderr).toContain('Line 2');
});

test('a wrong id empties no file, and a bad path is a clear error', async () => {
  const { fixture, id } = await withUpload();
  for (const command of ['export', 'report']) {
    writeFileSync(fixture.path('mine'), 'mine');
    expect((await fixture.run([command, 'nosuchid0', '-o', fixture.path('mine')])).code).toBe(1);
    expect(readFileSync(fixture.path('mine'), 'utf8')).toBe('mine');
    const { code, records } = await fixture.run([
      command,
      id,
      '-o',
      fixture.path('no/where'),
      '--json',
    ]);
    expect(code).toBe(1);
    expect(records[0].error.code).toBe('OUTPUT_FAILED');
  }
});

test('prune drops old events, and keeps the cap', async () => {
  const { fixture, upload, id } = await withUpload();
  const prune = async (...args) =>
    (await fixture.run(['prune', '--json', ...args])).records[0].uploads;
  expect(await prune('--older-than', '1d')).toBe(0);
  expect(await prune('--before', '2999-01-01')).toBe(1);
  expect((await fixture.run(['status', id])).stdout).toContain(upload.cap);
  expect((await fixture.run(['log', id, '--json'])).records[0].error.code).toBe('PRUNED');
});
