import {
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { noise } from '../../transfer/encode/encoding.js';
import { IS_SOAK } from '../../support/soak.js';
import { commitCopy, Consumer, packInto, PROJECT, run } from './consumer.js';
import { PAGES, promisedLines } from './doc-pages.js';

const FOLDERS = ['a', 'b', 'c'].flatMap((name) => ['--folder', name]);
const consumers = { 'npm pack': new Consumer(), 'a git URL': new Consumer() };
const packed = consumers['npm pack'];
const repository = mkdtempSync(join(tmpdir(), 'waybill-repository-'));
let tarball;

beforeAll(async () => {
  tarball = await packInto(packed.directory);
  await packed.install(tarball);
});

afterAll(() => {
  rmSync(repository, { recursive: true });
  for (const { directory } of Object.values(consumers)) rmSync(directory, { recursive: true });
});

describe.each(Object.entries(consumers))('installed from %s', (_, consumer) => {
  beforeAll(async () => {
    if (consumer !== packed) await consumer.install(await commitCopy(repository));
  }, 1_800_000);

  async function afterKilledUpload(compiling) {
    const fixture = consumer.fixture();
    await fixture.run('waybill', 'init', '--needed', '2', '--total', '3', ...FOLDERS);
    writeFileSync(join(fixture.directory, 'file'), noise(40 * 2 ** 20));
    copyFileSync('test/integration/package/embedder.ts', join(fixture.directory, 'embedder.ts'));
    await consumer.compile(fixture.directory, ['embedder.ts'], compiling);
    await expect(fixture.run('node', 'embedder.js', 'die', 'file')).rejects.toMatchObject({
      signal: 'SIGKILL',
    });
    return fixture;
  }

  test('a strict TypeScript program uploads, resumes and restores, with workers', async () => {
    const fixture = await afterKilledUpload({ checksDeclarations: consumer === packed });
    const said = JSON.parse(await fixture.run('node', 'embedder.js', 'finish', 'copy'));
    expect(said).toMatchObject({ resumed: true, happiness: 3, replays: true, reports: true });
    expect(said.loaded).toEqual(['function', 'function']);
    expect(said.workers).toBeGreaterThanOrEqual(2);
    await fixture.run('cmp', 'file', 'copy');
  });

  if (consumer !== packed && !IS_SOAK) return;
  test('the command resumes, restores and uploads', async () => {
    const fixture = await afterKilledUpload();
    const { cap, bytesSent } = JSON.parse(await fixture.run('waybill', 'resume', '--json'));
    expect(bytesSent).toBeLessThan(31 * 2 ** 20);
    await fixture.run('waybill', 'get', cap, 'copy');
    await fixture.run('cmp', 'file', 'copy');
    expect(await fixture.run('waybill', 'put', 'embedder.ts')).toMatch(/^URI:CHK:\S+\n$/);
  });
});

test.each([
  ['with its workers', [], (workers) => workers >= 2],
  ['without them', ['journal-worker.js', 'encode-worker.js'], (workers) => workers === 0],
])(
  "a bundle made by the manual's script uploads, resumes and restores, %s",
  async (_, leftOut, isRight) => {
    const fixture = packed.fixture();
    const at = (...names) => join(fixture.directory, ...names);
    const [, script] = /^```js\n(.*?)^```$/ms.exec(readFileSync('docs/bundling.md', 'utf8'));
    writeFileSync(at('bundle.js'), script);
    copyFileSync('test/integration/package/embedder.ts', at('app.ts'));
    await fixture.run('node', 'bundle.js');
    // The bundle is moved to where it can find no package but the one that it must ship with.
    const shipped = mkdtempSync(join(tmpdir(), 'waybill-bundle-'));
    onTestFinished(() => rmSync(shipped, { recursive: true }));
    renameSync(at('out'), join(shipped, 'out'));
    writeFileSync(join(shipped, 'package.json'), '{ "type": "module" }');
    mkdirSync(join(shipped, 'node_modules'));
    const addon = 'node_modules/better-sqlite3';
    symlinkSync(join(packed.directory, addon), join(shipped, addon));
    for (const name of leftOut) rmSync(join(shipped, 'out', name));
    await fixture.run('waybill', 'init', '--needed', '2', '--total', '3', ...FOLDERS);
    writeFileSync(at('file'), noise(40 * 2 ** 20));
    const app = (...args) => fixture.run('node', join(shipped, 'out/app.js'), ...args);

    await expect(app('die', 'file')).rejects.toMatchObject({ signal: 'SIGKILL' });
    const said = JSON.parse(await app('finish', 'copy'));

    expect(said).toMatchObject({ resumed: true, happiness: 3, replays: true, reports: true });
    expect(said.workers).toSatisfy(isRight);
    await fixture.run('cmp', 'file', 'copy');
  },
);

test('waybill/placement loads no native code', async () => {
  const program = "console.log(Object.keys(await import('waybill/placement')).join())";
  const output = await packed
    .fixture()
    .run('node', '--no-addons', '--input-type=module', '-e', program);
  expect(output).toContain('planPlacement');
});

test.each([
  ['publint', '--strict'],
  ['attw', '--profile', 'esm-only'],
])('%s is clean', async (tool, ...args) => {
  await expect(run(PROJECT, [`node_modules/.bin/${tool}`, tarball, ...args])).resolves.toBeTypeOf(
    'string',
  );
});

test('the API report is current (npm run docs:api)', async () => {
  await expect(
    run(PROJECT, ['node', 'test/integration/package/api-report.js', '--check']),
  ).resolves.toBeTypeOf('string');
});

describe.each(PAGES)('$path', ({ path, text, commands, programs }) => {
  test('links to files that exist', () => {
    const targets = [...text.matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, target]) => target);
    expect(targets.filter((target) => !existsSync(join(dirname(path), target)))).toEqual([]);
  });

  if (commands.length + programs.length === 0) return;
  test('has commands and programs that work', async () => {
    const fixture = packed.fixture();
    await fixture.run('bash', '-euo', 'pipefail', '-c', commands.join(''));
    const names = programs.map((program, index) => {
      writeFileSync(join(fixture.directory, `example-${index}.ts`), program);
      return `example-${index}`;
    });
    if (names.length > 0) {
      await packed.compile(
        fixture.directory,
        names.map((name) => `${name}.ts`),
      );
    }
    for (const name of names) {
      const lines = (await fixture.run('node', `${name}.js`)).split('\n');
      const promised = promisedLines(readFileSync(join(fixture.directory, `${name}.ts`), 'utf8'));
      expect(lines).toEqual(expect.arrayContaining(promised));
    }
  });
});
