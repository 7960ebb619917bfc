import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { replayExport, reportExport } from '../../src/postmortem/index.js';
import { SimulatedFixture } from '../support/simulated-fixture.js';
import { replayText, seal, streamOf, unseal } from './exports.js';
import { FILE, finish, historyOf, saying, SMALL_TERMS, uploadTo } from './uploads.js';

let upload;
let text;
let lines;
beforeAll(async () => {
  upload = await uploadTo(['writable', 'writable', 'full', 'writable'], {}, 'Übersicht 写真.txt');
  text = await upload.export();
  lines = text.trimEnd().split('\n');
});

test('an export is ASCII, holds every event, and follows the documented chain', async () => {
  expect(text).toMatch(/^[ -~\n]+$/);
  const [header, ...rest] = unseal(text);
  const events = await upload.fixture.events(upload.id);
  expect(header).toMatchObject({ format: 'waybill-export', version: 1, id: upload.id });
  expect(rest.pop()).toEqual({ end: true, events: events.length });
  expect(rest.map(({ seq, state, event }) => ({ seq, state, ...event }))).toEqual(events);
  const plain = await upload.export({ anonymize: true });
  expect(seal(unseal(plain))).toBe(plain);
});

test('a file replays and reports as the journal does', async () => {
  const folder = await mkdtemp(join(tmpdir(), 'waybill-export-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const path = join(folder, 'upload.jsonl');
  await expect(replayExport(path)).rejects.toMatchObject({ code: 'SOURCE_NOT_FOUND' });
  await expect(replayExport(folder)).rejects.toMatchObject({ code: 'SOURCE_UNREADABLE' });
  await writeFile(path, text);
  expect(await replayExport(path, { happy: 4 })).toEqual(await upload.replay({ happy: 4 }));
  expect(await reportExport(path)).toBe(await upload.report());
});

test.each([
  ['with a byte-order mark', (text) => `\ufeff${text}`],
  ['with CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['with no last line end', (text) => text.trimEnd()],
  ['with blank lines at the end', (text) => `${text}\r\n\r\n`],
  [
    'as UTF-16 with CRLF',
    (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  ],
  ['as UTF-16 with no mark', (text) => Buffer.from(text, 'utf16le')],
  ['as big-endian UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
])('an export saved again %s still replays', async (_, save) => {
  const expected = await upload.replay();
  expect(await replayText(save(text))).toEqual(expected);
  expect(await replayExport(streamOf(save(text), 37))).toEqual(expected);
});

describe('damage is reported at its line', () => {
  test.each([
    ['an edit', 9, /edited/, () => lines.with(8, lines[8].replace('"time":1', '"time":2'))],
    ['an edited header', 1, /edited/, () => lines.with(0, lines[0].replace('false', 'true'))],
    ['a dropped line', 9, /dropped/, () => lines.toSpliced(8, 1)],
    ['a doubled line', 10, /reordered/, () => lines.toSpliced(8, 0, lines[8])],
    ['a swap', 9, /reordered/, () => lines.toSpliced(8, 2, lines[9], lines[8])],
    ['a cut between lines', 10, /cut off/, () => lines.slice(0, 9)],
    ['a cut in a line', 10, /cut off/, () => [...lines.slice(0, 9), lines[9].slice(0, 30)]],
    ['a dropped end', 10, /dropped/, () => [...lines.slice(0, 9), lines.at(-1)]],
    ['no header', 1, /not the header/, () => lines.slice(1)],
    ['an empty file', 1, /empty/, () => []],
    ['a newer version', 1, /newer/, () => lines.with(0, lines[0].replace(':1,', ':2,'))],
  ])('%s', async (_, line, message, damage) => {
    const error = { code: 'INVALID_EXPORT', line, message: expect.stringMatching(message) };
    await expect(replayText(damage().join('\n'))).rejects.toMatchObject(error);
    await expect(replayText(damage().join('\r\n'), { to: 2 })).rejects.toMatchObject(error);
    await expect(reportExport(streamOf(damage().join('\n')))).rejects.toMatchObject(error);
  });

  test('text after the closing line', () =>
    expect(replayText(text + text)).rejects.toMatchObject({ line: lines.length + 1 }));
});

test('a forger can mend the chain, but not make the chart agree', async () => {
  const forged = unseal(text);
  forged[9].state = 'succeed';
  expect(await replayText(seal(forged))).toMatchObject({ divergence: { seq: 9, kind: 'state' } });
  expect(await reportExport(streamOf(seal(forged)))).toContain('<strong>No verdict</strong>');
});

test('an anonymized export names nothing, even inside messages, and still replays', async () => {
  const servers = ['zurich', 'yonkers', 'xanten', 'walvis', 'verdun'].map((town, index) => ({
    id: `nas.${town}.example`,
    zone: ['uplands', 'tidewater', 'sierra'][index % 3],
  }));
  const fixture = new SimulatedFixture({
    servers,
    terms: { ...SMALL_TERMS, rules: { surviveZoneLoss: 1 } },
  });
  const waybill = fixture.open({ limit: 10_000 });
  const upload = await fixture.start(waybill, FILE, { label: '/home/marguerite/divorce.pdf' });
  await fixture.until(upload, 0.3);
  const words =
    'connect ECONNREFUSED 127.0.0.77:9443 (EVELYN) at /mnt/quarry for nas.zurich.example';
  fixture.server(fixture.reservations[0]).fault = saying(words);
  await fixture.until(upload, 0.6);
  waybill.kill();
  const unreadable = () => Promise.reject(new Error('EACCES: /home/marguerite'));
  await finish(fixture, { sources: { memory: unreadable } });
  const { state, storageIndex } = await finish(fixture);
  expect(state).toBe('succeed');

  const history = historyOf(fixture, upload.id);
  const open = await history.export();
  const masked = await history.export({ anonymize: true });
  const report = await history.report({ anonymize: true });
  const names = 'zurich yonkers xanten walvis verdun uplands tidewater sierra marguerite divorce';
  for (const name of [...names.split(' '), '127.0.0.77', 'quarry', 'EVELYN', storageIndex]) {
    expect(open).toContain(name);
    expect(masked + report).not.toContain(name);
  }
  expect(masked).toContain('ECONNREFUSED');
  const { events, decisions } = await history.replay();
  expect(await replayText(masked)).toMatchObject({ ok: true, events, decisions, unchecked: [] });
});

test('a repair is explained, and anonymized, as an upload is', async () => {
  const servers = ['zurich', 'yonkers', 'xanten', 'walvis'].map((id) => ({ id }));
  const fixture = new SimulatedFixture({ servers, terms: SMALL_TERMS });
  const { cap } = await fixture.put(FILE);
  const { memory } = fixture.server('zurich');
  memory.corrupt(memory.holdings()[0], 5000);
  memory.readOnly = true;
  const { id } = await fixture.run(fixture.open().health.repair(cap, { verify: true }));

  const history = historyOf(fixture, id);
  expect(await history.explain()).toMatchObject({
    verdict: 'degraded',
    servers: [{ server: 'zurich' }],
  });
  expect(await history.report()).toMatch(/share \d on zurich is corrupt/);
  const masked = await history.export({ anonymize: true });
  expect(masked).not.toMatch(/zurich|yonkers|xanten|walvis/);
  expect(await replayText(masked)).toMatchObject({ ok: true, state: 'succeed' });
});
