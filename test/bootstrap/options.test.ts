import * as fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openWaybill } from '../../src/index.js';
import { markFolder } from '../../src/storage/folder/folder-marker.js';
import { content } from '../support/simulated-fixture.js';
import { collect, rejection, SECRETS, RealTimeFixture } from '../support/real-time-fixture.js';

test('a journal, servers, shares and secrets take the place of a home', async () => {
  const fixture = new RealTimeFixture();
  vi.stubEnv('WAYBILL_HOME', fixture.at('home'));
  onTestFinished(() => void vi.unstubAllEnvs());
  fixture.write('home/config.yaml', 'this: [would be refused');
  await markFolder(fixture.at('folder'));
  const servers = [fixture.at('folder'), fixture.servers[0]];
  const secrets = { convergence: 'AEAQCAIBAEAQCAIB\n', secret: SECRETS.secret };
  const waybill = await fixture.open({
    servers,
    secrets,
    shares: { needed: 1, happy: 2, total: 2 },
  });

  const { cap, happiness } = await (await waybill.put({ bytes: content(100) })).result;

  expect(cap).toMatch(/:1:2:100$/);
  expect(happiness).toBe(2);
  expect(waybill.servers.map(({ kind }) => kind)).toEqual(['folder', 'memory']);
  expect(waybill.ownPaths).toEqual(
    expect.arrayContaining([fixture.at('folder'), fixture.at('journal.sqlite')]),
  );
  expect(fs.readdirSync(fixture.at('home'))).toEqual(['config.yaml']);
});

test.each([
  [{ concurency: 2 }, /concurency.*concurrency/],
  [{ concurrency: 0 }, /"concurrency" must be/],
  [{ maxQueued: 1.5 }, /"maxQueued" must be/],
  [{ limit: '2MiB/s' }, /"limit" must be/],
  [{ servers: 'folder' }, /"servers" must be a list/],
  [{ shares: { needed: '3' } }, /"needed" must be/],
  [{ secrets: { ...SECRETS, secret: 'hunter2!' } }, /^A secret must be bytes or base32[^2]*$/],
  [{ secrets: { ...SECRETS, secret: Buffer.alloc(15) } }, /16 bytes or more/],
  [{ sources: { tape: 'open' } }, /"sources" must be/],
  [{ servers: [{ id: 'a', storage: {} }] }, /"storage"/],
  [{ servers: [null] }, /"servers" must be/],
  [{ servers: [{ id: 'a', storage: null }] }, /"storage"/],
])('bad option %# is refused by name', async (options, message) => {
  const fixture = new RealTimeFixture();
  expect((await rejection(fixture.open(options), 'INVALID_ARGUMENT')).message).toMatch(message);
  expect(fs.readdirSync(fixture.root)).toEqual([]);
});

test('what is missing is named when it is needed', async () => {
  const fixture = new RealTimeFixture();
  const put = async (options) => (await fixture.open(options)).put({ bytes: content(100) });
  await rejection(put({ journal: undefined }), 'INVALID_ARGUMENT');
  await rejection(put({ secrets: undefined }), 'INVALID_CONFIG');
  await rejection(put({ servers: [] }), 'EMPTY_GRID');
  await rejection(put({ shares: { needed: 4, total: 3 } }), 'INVALID_CONFIG');
  await rejection(openWaybill('home'), 'INVALID_ARGUMENT');
});

test('bad arguments get a typed error, and record nothing', async () => {
  const waybill = await new RealTimeFixture().open();
  const bytes = content(1);
  const calls = [
    ...[undefined, 'file', {}, { path: 'a', bytes }, { bytes: 'text' }, { stream: bytes }].map(
      (request) => () => waybill.put(request),
    ),
    () => waybill.put({ source: {} }),
    () => waybill.put({ bytes, metadata: 1n }),
    () => waybill.put({ bytes, idempotencyKey: '' }),
    () => waybill.get(undefined, 'file'),
    () => waybill.get('URI:LIT:'),
    () => waybill.getStream('URI:LIT:', { offset: -1 }),
    () => waybill.getStream('URI:LIT:', { start: 1 }),
    () => collect(waybill.uploads({ order: 'oldest' })),
    () => collect(waybill.uploads({ states: ['succeeded'] })),
    () => waybill.status(),
    () => waybill.cancel({}),
    () => waybill.notes('mine').get('key'),
    () => waybill.notes('mine').set('key', undefined),
    () => waybill.registerSource('tape'),
    () => waybill.setLimit(0),
    () => waybill.setLimit(),
  ];
  for (const call of calls) await rejection(Promise.resolve().then(call), 'INVALID_ARGUMENT');
  await rejection(waybill.status('nobody'), 'UPLOAD_NOT_FOUND');
  expect(await waybill.counts()).toEqual({});
});

test('notes are kept by name, and a closed Waybill says that it is', async () => {
  const fixture = new RealTimeFixture();
  const first = await fixture.open();
  await first.notes('mine').set('key', { cap: [1] });
  await Promise.all([first.close(), first.close()]);
  await rejection(first.put({ bytes: content(1) }), 'CLOSED');
  await rejection(first.get('URI:LIT:', fixture.at('out')), 'CLOSED');
  await rejection(first.resume(), 'CLOSED');

  const second = await fixture.open();
  expect(await second.notes('mine').get(['key', 'other'])).toEqual([{ cap: [1] }, null]);
  expect(await second.notes('yours').get(['key'])).toEqual([null]);
});
