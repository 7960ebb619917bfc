import { createCipheriv, createHash } from 'node:crypto';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { expect, onTestFinished } from 'vitest';
import { run } from '../../src/cli/run.js';
import { outcomeOf, startCli } from '../support/cli.js';

export const CAP = /^URI:CHK:[a-z2-7]{26}:[a-z2-7]{52}:\d+:\d+:\d+$/;
export const SERVERS = ['a', 'b', 'c', 'd'];

/** Bytes that depend on the seed alone. */
export function contentOf(seed, size) {
  const key = createHash('md5').update(seed).digest();
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(size));
}

/** A scratch folder with a home in it, and the command to run there. */
export function emptyFixture() {
  const root = mkdtempSync(join(tmpdir(), 'waybill-cli-'));
  const home = join(root, 'home');
  const started = [];
  onTestFinished(async () => {
    for (const { child } of started) child.kill('SIGKILL');
    await Promise.all(started.map(({ done }) => done));
    rmSync(root, { recursive: true, force: true });
  });
  const path = (...names) => join(root, ...names);
  return {
    home,
    path,
    /** Runs the command in this process, where a real one would add nothing. */
    run: (args, options = {}) =>
      runHere(args, { ...options, env: { WAYBILL_HOME: home, ...options.env } }),
    /** Starts a real process. */
    start(args, options = {}) {
      started.push(startCli(args, { home, cwd: root, ...options }));
      return started.at(-1);
    },
    file(name, size = 5000) {
      mkdirSync(join(path(name), '..'), { recursive: true });
      writeFileSync(path(name), contentOf(name, size));
      return path(name);
    },
    /** The complete shares in a server's folder. */
    sharesOn(server) {
      return filesIn(path(server)).filter((file) => /shares\/\w\w\/\w{26}\/\d+$/.test(file));
    },
    /** Whatever else is there, apart from the folder's marker. */
    partialsOn(server) {
      const shares = this.sharesOn(server);
      return filesIn(path(server)).filter(
        (file) => !file.includes('waybill-id') && !shares.includes(file),
      );
    },
  };
}

/** The same, with a 2-of-4 grid of four folders that is happy at 3. */
export async function gridFixture() {
  const fixture = emptyFixture();
  const folders = SERVERS.flatMap((name) => ['--folder', fixture.path(name)]);
  const made = await fixture.run([
    'init',
    ...folders,
    '--needed',
    '2',
    '--happy',
    '3',
    '--total',
    '4',
  ]);
  expect(made.code).toBe(0);
  const put = async (...args) => {
    const { code, records, stderr } = await fixture.run(['put', '--json', ...args]);
    expect(code, stderr).toBe(0);
    return records.at(-1);
  };
  return { ...fixture, put };
}

async function runHere(
  args,
  { env, input = '', isTyped = false, terminal = false, signal, stdout, failWith },
) {
  const out = [];
  const err = [];
  const sink = (chunks, failure) => {
    const write = (chunk, _, done) => done(failure ?? void chunks.push(chunk));
    return Object.assign(new Writable({ write }), { isTTY: terminal, columns: 100 });
  };
  const code = await run(args, {
    stdin: () =>
      Object.assign(Readable.from([Buffer.from(input)], { objectMode: false }), { isTTY: isTyped }),
    stdout: stdout ?? sink(out, failWith && Object.assign(new Error(failWith), { code: failWith })),
    stderr: sink(err),
    env,
    signal: signal ?? new AbortController().signal,
  });
  return outcomeOf(code, out, err);
}

function filesIn(folder) {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
}
