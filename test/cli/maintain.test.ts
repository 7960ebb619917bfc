import {
  appendFileSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { describe, expect, test } from 'vitest';
import { emptyFixture } from './cli-fixture.js';

function withPlaces(names = 'abc') {
  const fixture = emptyFixture();
  const places = [...names].map((name) => fixture.path(name));
  for (const place of places) mkdirSync(place);
  return { ...fixture, places };
}

async function vaultOnThree() {
  const fixture = withPlaces();
  await fixture.run(['init', '--survive', '1', ...fixture.places]);
  await fixture.run(['vault', 'create', 'v']);
  await fixture.run(['put', fixture.file('photo', 50_000), '--as', 'v:photo']);
  return fixture;
}

describe('init --survive', () => {
  test.each([
    ['ab', 1, { needed: 1, happy: 2, total: 2 }, 0],
    ['abc', 1, { needed: 2, happy: 2, total: 3 }, 1],
    ['abc', 2, { needed: 1, happy: 2, total: 3 }, 1],
    ['abcde', 1, { needed: 4, happy: 4, total: 5 }, 1],
    ['abcdef', 4, { needed: 2, happy: 4, total: 6 }, 2],
  ])('on %s, to survive %i', async (names, survives, shares, mayBeAway) => {
    const { run, places } = withPlaces(names);
    const init = ['init', '--survive', `${survives}`, ...places, '--json'];
    const expansion = shares.total / shares.needed;
    expect((await run(init)).records).toMatchObject([{ shares, survives, mayBeAway, expansion }]);
    expect((await run(init)).records).toMatchObject([{ shares, created: false }]);
  });

  test('says what the grid survives and costs', async () => {
    const { run, places } = withPlaces();
    const { stdout } = await run(['init', '--survive', '1', ...places]);
    expect(stdout).toMatch(
      /the loss of any 1 of the 3 places[^]*while any 1 is away[^]*takes 1.5 TiB/,
    );
  });

  test.each([
    ['nobody can be asked', {}, 1],
    ['input is a pipe', { terminal: true, input: 'y\n' }, 1],
    ['the answer is no', { terminal: true, isTyped: true, input: '\n' }, 1],
    ['the answer is yes', { terminal: true, isTyped: true, input: 'y\n' }, 0],
  ])('of a missing folder, if %s', async (_, options, code) => {
    const { run, places, path, home } = withPlaces('ab');
    const made = await run(['init', '--survive', '1', ...places, path('usb/waybill')], options);
    expect(made.code).toBe(code);
    expect(made.stderr).toContain(path('usb/waybill'));
    for (const place of [home, path('usb'), path('a/waybill-id')]) {
      expect(existsSync(place), place).toBe(code === 0);
    }
  });

  test('asks no more after a no', async () => {
    const { run, places, path } = withPlaces('a');
    const init = ['init', '--survive', '1', ...places, path('new'), path('other')];
    const { code, stderr } = await run(init, { terminal: true, isTyped: true });
    expect(code).toBe(1);
    expect(stderr.match(/\[y\/N\]/g)).toHaveLength(1);
  });

  test('refuses too few places, one place twice, and share counts beside it', async () => {
    const { run, places, path, home } = withPlaces('ab');
    symlinkSync(path('a'), path('link'));
    const refusals = {
      'Give more places': ['--survive', '2', ...places],
      'are one place': ['--survive', '1', ...places, path('link')],
      'cannot be used with': ['--survive', '1', '--needed', '1', ...places],
      'as in --survive 1': places,
      'and then the places': ['--survive', ...places],
    };
    for (const [advice, args] of Object.entries(refusals)) {
      expect(await run(['init', ...args])).toMatchObject({
        code: 2,
        stderr: expect.stringContaining(advice),
      });
    }
    expect(existsSync(home)).toBe(false);
  });
});

test('maintain and health give one verdict and one exit code', async () => {
  const { run, path, file } = await vaultOnThree();
  const verdictOf = async (...args) => {
    const { code, records } = await run([...args, '--json']);
    expect(records).toHaveLength(1);
    return `${records[0].verdict} ${code}`;
  };
  expect(await verdictOf('health')).toBe('unknown 4');
  expect(await verdictOf('maintain', '--dry-run')).toBe('unknown 4');
  expect(await verdictOf('maintain')).toBe('safe 0');
  expect(await verdictOf('health')).toBe('safe 0');

  renameSync(path('c'), path('away'));
  expect(await run(['put', file('new', 50_000), '--as', 'v:new'])).toMatchObject({ code: 0 });
  expect(await verdictOf('health')).toBe('degraded 4');
  renameSync(path('away'), path('c'));
  expect(await run(['maintain'])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(
      /^Checked 2 files, .*repaired 1 file with .*freed.*\nsafe: .*\n$/,
    ),
    stderr: '',
  });
  const { stdout } = await run(['status']);
  expect(stdout).not.toContain('remedy');
  expect(stdout).toContain('found healthy');
});

test('health names what rot has destroyed', async () => {
  const { run, sharesOn } = await vaultOnThree();
  for (const share of [...sharesOn('a'), ...sharesOn('b')]) {
    writeFileSync(share, readFileSync(share).fill(0, 1000, 2000));
  }
  expect(await run(['maintain', '--scrub-every', '0s'])).toMatchObject({ code: 4 });
  expect((await run(['health'])).stdout).toMatch(/^lost: [^]*\n {2}lost: v:photo\nNext: Store/);
});

test('the config has the times, and a server may have its own', async () => {
  const { run, home, path } = await vaultOnThree();
  mkdirSync(path('d'));
  await run(['server', 'add', path('d'), '--scrub-every', 'never']);
  appendFileSync(`${home}/config.yaml`, 'scrubEvery: 90d\nunknownAfter: never\n');
  const [{ servers }] = (await run(['maintain', '--json'])).records;
  expect(servers.map(({ scrubEveryMs }) => scrubEveryMs / 86_400_000)).toEqual([90, 90, 90, 0]);

  appendFileSync(`${home}/config.yaml`, 'rebuildAfter: soon\n');
  expect(await run(['health'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('rebuildAfter'),
  });
});

test('status explains a degraded tree of a vault after its uploads were dropped', async () => {
  const { run, home, path, file } = await vaultOnThree();
  file('tree/leaf', 50_000);
  renameSync(path('c'), path('away'));
  const { records } = await run(['put', '-r', path('tree'), '--as', 'v:tree', '--json']);
  renameSync(path('away'), path('c'));
  appendFileSync(`${home}/config.yaml`, 'pruneAfter: 0s\n');
  await run(['maintain']);
  for (const args of [['status'], ['report', '-o', path('page.html')], ['replay']]) {
    expect(await run([...args, records.at(-1).runId])).toMatchObject({ code: 0 });
  }
});

test('health makes no journal in a new home', async () => {
  const { run, places, home, path } = withPlaces();
  await run(['init', '--survive', '1', ...places]);
  expect(await run(['health', '--html', path('page.html')])).toMatchObject({ code: 4 });
  expect(existsSync(`${home}/journal.sqlite`)).toBe(false);
});
