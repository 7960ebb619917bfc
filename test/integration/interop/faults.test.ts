import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { startTahoeGrid } from '../../support/tahoe-grid.js';
import { content, expectStockToVerify, fileOf, MIB, openOn, tapAll } from './fixture.js';
import { expectJournalToMatch } from './match-journal.js';

const FILE_BYTES = 12 * MIB;

let grid;
beforeAll(async () => {
  grid = await startTahoeGrid({ servers: 12, client: true });
});
beforeEach(() => Promise.all(grid.servers.map((server) => server.start())));
afterAll(() => grid?.stop());

/** The partial shares of a file on a server's own disk. */
function partialsOn({ storageDir }, storageIndex) {
  const bucket = join(storageDir, 'shares', 'incoming', storageIndex.slice(0, 2), storageIndex);
  return existsSync(bucket) ? readdirSync(bucket) : [];
}

/** Starts an upload, and slows it to a crawl once a quarter is stored. `finish` lets it go on. */
async function startAndHold(reached, bytes, options) {
  const waybill = await openOn(reached, { limit: 4 * MIB, ...options });
  const upload = await waybill.put({ path: await fileOf(bytes) });
  await new Promise((resolve, reject) => {
    upload.on('progress', ({ phase, bytes: done, totalBytes }) => {
      if (phase === 'send' && done > totalBytes / 4) resolve();
    });
    upload.result.catch(reject);
  });
  waybill.setLimit(100_000);
  const { storageIndex } = await waybill.status(upload.id);
  const inUse = grid.servers.filter((server) => partialsOn(server, storageIndex).length > 0);
  expect(inUse).toHaveLength(10);

  async function finish() {
    waybill.setLimit(null);
    const result = await upload.result;
    const alive = grid.servers.filter(({ pid }) => pid !== undefined);
    expect(alive.flatMap((server) => partialsOn(server, storageIndex))).toEqual([]);
    return result;
  }
  return { waybill, inUse, finish };
}

async function expectAllWell({ cap, happiness }, bytes) {
  expect(happiness).toBe(10);
  await Promise.all(grid.servers.map((server) => server.start()));
  await grid.client.waitForServers(12);
  await expectStockToVerify(cap, bytes, grid.client);
}

test('two of twelve servers are killed in mid-transfer, and happiness is 10', async () => {
  const bytes = content(FILE_BYTES, 'killed');
  const { inUse, finish } = await startAndHold(grid.servers, bytes);
  await Promise.all([inUse[0].kill(), inUse[1].kill()]);
  await expectAllWell(await finish(), bytes);
});

test('one of twelve servers is restarted in mid-transfer, and happiness is 10', async () => {
  const bytes = content(FILE_BYTES, 'restarted');
  const { inUse, finish } = await startAndHold(grid.servers, bytes);
  await inUse[0].restart();
  await expectAllWell(await finish(), bytes);
});

test('a restarted server is used again where there is no spare', async () => {
  const bytes = content(FILE_BYTES, 'no spare');
  const options = { shares: { happy: 10 } };
  const { inUse, finish } = await startAndHold(grid.servers.slice(0, 10), bytes, options);
  await inUse[0].restart();
  await expectAllWell(await finish(), bytes);
});

test("the journal's responses are those of the HTTP layer, failures included", async () => {
  const taps = await tapAll(grid.servers);
  const wrongSwissnum = { nurl: taps[0].nurl.replace(/\w+#/, 'wrong#') };
  const reached = [wrongSwissnum, ...taps.slice(1)];
  const { waybill, inUse, finish } = await startAndHold(reached, content(FILE_BYTES, 'audit'));
  await Promise.all([inUse[0].kill(), inUse[1].restart()]);
  const { id } = await finish();

  await expectJournalToMatch(waybill, id, taps);
  const statuses = taps.flatMap(({ exchanges }) => exchanges.map(({ status }) => status));
  expect(statuses).toEqual(expect.arrayContaining([200, 201, 401, 'broken']));
  expect(await waybill.history.replay(id)).toMatchObject({ ok: true });
});
