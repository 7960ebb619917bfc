// Waybill escapes the control characters of names. The line ends of its own messages are not such.
import { readFileSync, rmSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { openWaybill } from '../../src/index.js';
import { gridFixture } from './cli-fixture.js';

const ESCAPED_LINE_END = /\\u000a/;

async function expectPlain(fixture, commands) {
  const escaped = [];
  for (const args of commands) {
    const { code, stdout, stderr } = await fixture.run(args);
    expect(code, `${args.join(' ')}: ${stderr}`).not.toBe(2);
    const lines = `${stdout}${stderr}`.split('\n').filter((line) => ESCAPED_LINE_END.test(line));
    escaped.push(...lines.map((line) => `${args[0]}: ${line}`));
  }
  expect(escaped).toEqual([]);
}

test('no command escapes the message of a file that cannot be restored', async () => {
  const fixture = await gridFixture();
  const { cap } = await fixture.put(fixture.file('in/photo', 100_000));
  fixture.file('in/sub/note');
  const stored = await fixture.run(['put', '-r', '--json', fixture.path('in')]);
  const tree = stored.records.at(-1).cap;
  const sub = stored.records.find(({ path }) => path === 'sub');
  const { storageIndex } = (await fixture.run(['status', '--json', sub.id])).records[0];
  for (const share of ['a', 'b', 'c'].flatMap((server) => fixture.sharesOn(server))) {
    if (statSync(share).size > 40_000 || share.includes(storageIndex)) rmSync(share);
  }
  const { stderr } = await fixture.run(['get', cap, fixture.path('copy')]);
  expect(stderr, 'the message has several lines').toMatch(/^error: .*\n {2}\S/m);

  await expectPlain(fixture, [
    ['get', cap, fixture.path('copy')],
    ['get', '-r', tree, fixture.path('out')],
    ['ls', '-r', tree],
    ['ls', sub.cap],
    ...['check', 'repair', 'renew'].flatMap((command) => [
      [command, cap],
      [command, '-r', tree],
      [command, '--all'],
    ]),
    ['server', 'drain', 'd'],
    ['status'],
  ]);
});

test.each([
  ['an unhappy upload', unhappyUpload],
  ['a fault of several lines', faultedUpload],
])('no account of %s escapes its line ends', async (_, makeUpload) => {
  const fixture = await gridFixture();
  const id = await makeUpload(fixture);
  const report = fixture.path('report.html');
  const exported = fixture.path('export.jsonl');

  await expectPlain(fixture, [
    ['status'],
    ['status', id],
    ['log', id],
    ['replay', id],
    ['replay', id, '--happy', '2'],
    ['export', id, '-o', exported],
    ['replay', '--file', exported],
    ['report', id, '-o', report],
    ['resume', id],
    ['cancel', id],
    ['server', 'list'],
  ]);
  expect(readFileSync(report, 'utf8').match(/.{0,80}\\u000a.{0,40}/g)).toBeNull();
});

async function unhappyUpload(fixture) {
  for (const server of ['a', 'b']) rmSync(fixture.path(server), { recursive: true });
  const put = ['put', fixture.file('x'), '--patience', '0s'];
  await expectPlain(fixture, [put, ['plan', fixture.path('x')]]);
  const [{ id, state }] = (await fixture.run(['status', '--json'])).records;
  expect(state).toBe('fail');
  return id;
}

/** Its source is a stored file that is lost, so it records a download's message, as a repair does. */
async function faultedUpload(fixture) {
  const { cap } = await fixture.put(fixture.file('x'));
  for (const share of ['a', 'b', 'c'].flatMap((server) => fixture.sharesOn(server))) rmSync(share);
  const waybill = await openWaybill({ home: fixture.home });
  waybill.registerSource('lost', () => waybill.get(cap, fixture.path('copy')));
  const { id, error } = await (await waybill.put({ source: { name: 'lost' } })).outcome;
  await waybill.close();
  expect(error.message).toContain('\n');
  return id;
}

test("a line end in a file's name is still escaped", async () => {
  const fixture = await gridFixture();

  const { stderr } = await fixture.run(['put', fixture.file('two\n  lines')]);

  expect(stderr).toContain('two\\u000a  lines');
});
