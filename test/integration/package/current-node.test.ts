import { copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { noise } from '../../transfer/encode/encoding.js';
import { Consumer, packInto, run } from './consumer.js';

const NODE_PACKAGE = `node-linux-${process.arch}`;
const tools = new Consumer();
const consumer = new Consumer(join(tools.directory, 'node_modules', NODE_PACKAGE, 'bin'));

beforeAll(async () => {
  await run(tools.directory, ['npm', 'install', '--prefix', '.', `${NODE_PACKAGE}@24`]);
  await consumer.install(await packInto(tools.directory), '--ignore-scripts');
});

afterAll(() => {
  for (const { directory } of [tools, consumer]) rmSync(directory, { recursive: true });
});

async function initialized() {
  const fixture = consumer.fixture();
  await fixture.run('waybill', 'init', '--needed', '2', '--total', '3', '--folder', 'a', 'b', 'c');
  writeFileSync(join(fixture.directory, 'file'), noise(40 * 2 ** 20));
  return fixture;
}

test('on Node 24, with install scripts off, it uploads, resumes and restores', async () => {
  const fixture = await initialized();
  expect(await fixture.run('node', '--version')).toMatch(/^v24\./);
  const addon = join(consumer.directory, 'node_modules/better-sqlite3/package.json');
  expect(JSON.parse(readFileSync(addon, 'utf8')).version).toMatch(/^13\./);
  copyFileSync('test/integration/package/embedder.ts', join(fixture.directory, 'embedder.ts'));

  await expect(fixture.run('node', 'embedder.ts', 'die', 'file')).rejects.toMatchObject({
    signal: 'SIGKILL',
  });
  const said = JSON.parse(await fixture.run('node', 'embedder.ts', 'finish', 'copy'));

  expect(said).toMatchObject({ resumed: true, happiness: 3, replays: true, reports: true });
  await fixture.run('cmp', 'file', 'copy');
  await fixture.run('waybill', 'vault', 'create', 'v');
  await fixture.run('bash', '-c', 'mkdir in && mv copy embedder.ts in');
  await fixture.run('waybill', 'put', '-r', 'in', '--as', 'v:tree');
  await fixture.run('waybill', 'get', '-r', 'v:tree', 'out');
  await fixture.run('diff', '-r', 'in', 'out');
});

test('Node 20 refuses that installation in words, and does not crash', async () => {
  const fixture = await initialized();
  await run(tools.directory, [
    'npm',
    'install',
    '--prefix',
    '.',
    `old@npm:${NODE_PACKAGE}@20`,
    '--no-bin-links',
  ]);
  const oldNode = join(tools.directory, 'node_modules/old/bin/node');
  const command = join(consumer.directory, 'node_modules/.bin/waybill');
  await expect(fixture.run(oldNode, command, 'put', 'file')).rejects.toMatchObject({
    signal: null,
    stderr: expect.stringMatching(/needs Node 22 or later/),
  });
});
