import { expect, onTestFinished, test } from 'vitest';
import { emptyFixture } from '../../cli/cli-fixture.js';
import { startTahoeGrid } from '../../support/tahoe-grid.js';

test('status shows the next expiry, and a failed renewal until one succeeds', async () => {
  const grid = await startTahoeGrid({ servers: 2 });
  onTestFinished(() => grid.stop());
  const fixture = emptyFixture();
  const run = (...args) => fixture.start(args).done;
  await run('init', '--needed', '1', '--happy', '2', '--total', '2');
  for (const [number, { nurl }] of grid.servers.entries()) {
    const { code, stdout } = await run('server', 'add', nurl, '--id', `node${number}`);
    expect(code).toBe(0);
    expect(stdout.includes(nurl)).toBe(false);
  }
  const [put] = (await run('put', fixture.file('photo'), '--json')).records;
  expect((await run('status')).stdout).toMatch(
    /The next lease expires on .* \(in 3[01][.\d]* days\)/,
  );

  await grid.servers[1].kill();
  const failed = await run('renew');
  expect(failed.code).toBe(1);
  expect(failed.stdout).toEqual(expect.stringContaining('node1: '));
  expect((await run('status')).stdout).toMatch(/renewal of 1 file failed:\n +on node1 .*photo/);
  expect((await run('status', '--json')).records).toMatchObject([{ unrenewed: ['node1'] }]);

  await grid.servers[1].start();
  expect((await run('renew', put.cap)).stdout).toContain('Renewed on 2 servers.');
  const [status] = (await run('status', put.id, '--json')).records;
  expect(status.unrenewed).toEqual([]);
  expect(status.leaseExpiresAt).toBeGreaterThan(put.leaseExpiresAt);
});
