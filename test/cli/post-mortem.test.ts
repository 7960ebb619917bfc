import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { emptyDesk, gridDesk } from './desk.js';

async function withUpload() {
  const desk = await gridDesk();
  const upload = await desk.put(desk.file('diary'));
  return { desk, upload, id: upload.id.slice(0, 4) };
}

test('log gives every event in order, and filters them', async () => {
  const { desk, id } = await withUpload();
  const log = async (...args) => (await desk.run(['log', id, '--json', ...args])).records;
  const all = await log();
  expect(all.map(({ seq }) => seq)).toEqual(all.map((_, index) => index + 1));
  expect(all[0]).toMatchObject({ type: 'requested', server: null, time: expect.any(Number) });
  expect(all.at(-1).state).toBe('succeed');
  const wanted = all.filter(({ type, server }) => type === 'answered' && server === 'b');
  expect(wanted).not.toEqual([]);
  expect(await log('--server', 'b', '--type', 'answered,planned')).toEqual(wanted);
  expect(await log('--since', '1d')).toEqual(all);
  expect(await log('--until', '1d ago')).toEqual([]);
  expect((await desk.run(['log', id, '--type', 'nonsense'])).code).toBe(2);
  expect((await desk.run(['log', id])).stdout).toContain('state: transfer → succeed');
});

test('replay agrees with the record, stops where told, and supposes', async () => {
  const { desk, id } = await withUpload();
  const replay = async (...args) => (await desk.run(['replay', id, '--json', ...args])).records[0];
  expect(await replay()).toMatchObject({ ok: true, divergence: null, state: 'succeed' });
  expect(await replay('--to', '3')).toMatchObject({ events: 3, state: 'query' });
  const { whatIf } = await replay('--without', 'a', '--without', 'b');
  expect(whatIf.changes.at(-1).supposed).toMatchObject({ happiness: 2, shortfall: 'below-happy' });
  expect(
    (await replay('--without', 'a', '--happy', '4')).whatIf.changes.at(-1).supposed.shortfall,
  ).toBe('below-happy');

  const module = desk.path('idle.mjs');
  writeFileSync(
    module,
    "export default { name: 'idle', version: '1', plan: () => ({ uploads: [] }) };",
  );
  expect((await replay('--policy', module)).whatIf.changes[0].supposed.happiness).toBe(0);
  writeFileSync(desk.path('other.mjs'), 'export default 1;');
  for (const name of ['other.mjs', 'absent.mjs']) {
    expect((await desk.run(['replay', id, '--policy', desk.path(name)])).code).toBe(2);
  }
});

test('a divergence exits 1, and shows both sides', async () => {
  const { desk, id } = await withUpload();
  const module = desk.path('impostor.mjs');
  writeFileSync(
    module,
    "export default { name: 'waybill', version: '2', plan: () => ({ uploads: [] }) };",
  );
  const { code, stdout } = await desk.run(['replay', id, '--policy', module]);
  expect(code).toBe(1);
  expect(stdout).toMatch(/Divergence at event \d+.*\n +recorded: .*\n +replayed: /);
});

test('an export replays and is drawn with no home, and an edit is reported', async () => {
  const { desk, upload, id } = await withUpload();
  const file = desk.path('upload.jsonl');
  const written = await desk.run(['export', id, '--anonymize', '-o', file, '--json']);
  const text = readFileSync(file, 'utf8');
  expect(text).not.toContain('diary');
  expect(text).not.toContain(upload.cap.split(':')[2]);
  expect((await desk.run(['export', id])).stdout).toContain('diary');

  const stranger = emptyDesk();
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
  expect([edited.code, edited.records[0].ok]).toEqual([1, false]);
  expect(edited.stderr).toContain('Line 2');
});

test('a wrong id empties no file, and a bad path is a clear error', async () => {
  const { desk, id } = await withUpload();
  for (const command of ['export', 'report']) {
    writeFileSync(desk.path('mine'), 'mine');
    expect((await desk.run([command, 'nosuchid0', '-o', desk.path('mine')])).code).toBe(1);
    expect(readFileSync(desk.path('mine'), 'utf8')).toBe('mine');
    const { code, records } = await desk.run([command, id, '-o', desk.path('no/where'), '--json']);
    expect([code, records[0].error.code]).toEqual([1, 'OUTPUT_FAILED']);
  }
});

test('prune drops old events, and keeps the cap', async () => {
  const { desk, upload, id } = await withUpload();
  const prune = async (...args) =>
    (await desk.run(['prune', '--json', ...args])).records[0].uploads;
  expect(await prune('--older-than', '1d')).toBe(0);
  expect(await prune('--before', '2999-01-01')).toBe(1);
  expect((await desk.run(['status', id])).stdout).toContain(upload.cap);
  expect((await desk.run(['log', id, '--json'])).records[0].error.code).toBe('PRUNED');
});
