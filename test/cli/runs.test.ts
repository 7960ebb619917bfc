import { readFileSync, renameSync } from 'node:fs';
import { expect, test } from 'vitest';
import { openWaybill } from '../../src/index.js';
import { openVault } from '../../src/vault/index.js';
import { gridFixture } from './cli-fixture.js';

async function withRuns() {
  const fixture = await gridFixture();
  const runs = async (...flags) => (await fixture.run(['runs', '--json', ...flags])).records;
  const unplug = (id) => renameSync(fixture.path(id), fixture.path(`${id}.away`));
  const plugIn = (id) => renameSync(fixture.path(`${id}.away`), fixture.path(id));
  return { ...fixture, runs, unplug, plugIn };
}

test('each command that reaches for a server is one run, with no secret in its name', async () => {
  const { run, runs, put, file, path } = await withRuns();
  const { cap } = await put(file('letter'));
  file('album/photo');
  await put('-r', path('album'));
  await run(['get', cap, path('copy')]);
  await run(['put', path('missing')]);
  await run(['put', '--no-such-flag']);
  await run(['vault', 'create', 'v']);
  await run(['status']);

  expect(await runs()).toMatchObject([
    {
      kind: 'put',
      label: path('letter'),
      outcome: 'ok',
      cause: null,
      startedAt: expect.any(Number),
    },
    { kind: 'put', label: path('album'), outcome: 'ok' },
    { kind: 'get', label: `(a cap) ${path('copy')}`, outcome: 'ok' },
    { kind: 'put', outcome: 'failed', error: { code: 'SOURCE_NOT_FOUND' } },
    { kind: 'vault create', label: 'v', outcome: 'ok' },
  ]);
  expect((await runs('--all')).at(-1)).toMatchObject({ kind: 'status' });
  expect(await runs('--since', '2999-01-01')).toEqual([]);
  expect(await runs('--last', '2')).toHaveLength(2);
});

test('status leads with the trouble, until its own advice has been followed', async () => {
  const { run, runs, put, file, unplug, plugIn } = await withRuns();
  await run(['vault', 'create', 'v']);
  await put(file('old'), '--as', 'v:old');
  unplug('d');
  await put(file('new'), '--as', 'v:new');
  const removal = await run(['rm', 'v:old']);
  expect(removal.stderr.match(/^warning: /gm)).toHaveLength(1);

  const { stdout } = await run(['status']);
  expect(stdout).toMatch(/^RUN +STARTED/);
  expect(stdout).toMatch(
    /degraded: put .*\n +cause +d was away .* on 3 of 4 servers, and survives the loss of 1 more/,
  );
  expect(stdout).toContain('Bring d back. Then run "waybill repair v:".');

  plugIn('d');
  expect(await run(['repair', 'v:'])).toMatchObject({ code: 0 });
  expect((await run(['status'])).stdout).not.toContain('remedy');
  const history = await run(['log', '--server', 'd']);
  expect(history.stdout).toMatch(/went away\n.* failed \d+ requests?[^]*came back/);
  const listed = (await run(['server', 'list', '--json'])).records;
  const failures = (await runs('--all'))
    .flatMap(({ servers }) => servers)
    .filter(({ server }) => server === 'd');
  expect(listed.at(-1).errors).toBe(failures.reduce((sum, tally) => sum + tally.failures, 0));
});

test('status, log, export, replay and report take a run', async () => {
  const { run, runs, put, file, path, unplug } = await withRuns();
  unplug('d');
  const upload = await put(file('letter'));
  const [{ id }] = await runs();
  const prefix = id.slice(0, 8);

  expect((await run(['status', prefix])).stdout).toMatch(/^degraded: put [^]*\n +d +\d+ +[1-9]/);
  expect((await run(['status', prefix, '--json'])).records).toMatchObject([
    { id, outcome: 'degraded' },
  ]);
  expect((await run(['log', prefix])).stdout).toContain(`${upload.id} is on fewer servers`);
  expect((await run(['log', prefix, '--server', 'a'])).stdout).not.toContain('offline');
  expect(await run(['log', prefix, '--follow'])).toMatchObject({ code: 2 });
  expect((await run(['replay', prefix])).stdout).toMatch(
    /^Replayed 1 upload and 0 trims.*no divergence/,
  );
  expect(await run(['replay', prefix, '--to', '3'])).toMatchObject({ code: 2 });

  await run(['export', prefix, '-o', path('run.jsonl')]);
  expect((await run(['replay', '--file', path('run.jsonl'), '--json'])).records).toMatchObject([
    { run: id, ok: true },
  ]);
  await run(['report', prefix, '-o', path('stored.html')]);
  await run(['report', '--file', path('run.jsonl'), '-o', path('exported.html')]);
  expect(readFileSync(path('stored.html'), 'utf8')).toContain(upload.id);
  expect(readFileSync(path('exported.html'))).toEqual(readFileSync(path('stored.html')));
});

test('advice names commands for the command, and calls for a program', async () => {
  const { run, home } = await withRuns();
  expect((await run(['vault', 'key', 'v'])).stderr).toContain('"waybill vault create v"');
  const waybill = await openWaybill({ home });
  const { message } = await openVault(waybill, 'v').catch((error) => error);
  await waybill.close();
  expect(message).toContain('createVault()');
  expect(message).not.toContain('waybill ');
});
