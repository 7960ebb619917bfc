import { expect, onTestFinished, test } from 'vitest';
import { emptyFixture } from '../../cli/cli-fixture.js';
import { freePort } from '../../support/free-port.js';
import { startTahoeGrid } from '../../support/tahoe-grid.js';

test('a full server is reached at its second address, and its refusal of a lease is explained', async () => {
  const fixture = emptyFixture();
  const run = (...args) => fixture.start(args).done;
  const disk = `${fixture.file('photo')}.disk`;
  await run('init', '--needed', '1', '--happy', '1', '--total', '1');
  await run('server', 'add', disk, '--id', 'disk');
  const [{ cap }] = (await run('put', fixture.file('photo'), '--json')).records;
  await run('server', 'remove', 'disk');
  // A folder's shares have no leases, so the first renewal needs room for one.
  const grid = await startTahoeGrid({ servers: [{ full: true, storageDir: disk }] });
  onTestFinished(() => grid.stop());
  const [server] = grid.servers;
  await run('server', 'add', server.nurlVia(await freePort()), '--id', 'node');
  expect((await run('server', 'add', server.nurl)).stderr).toContain('now has this address too');

  const { code, records } = await run('renew', cap, '--json');

  expect(code).toBe(1);
  expect(records[0]).toMatchObject({
    recoverable: true,
    failed: [{ server: 'node', message: expect.stringMatching(/full or read-only.*new lease/) }],
  });
});
