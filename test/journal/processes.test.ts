import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { systemClock } from '../../dist/src/base/clock.js';
import { openJournal } from '../../dist/src/journal/open-journal.js';
import { systemLiveness } from '../../src/journal/liveness.js';
import { answers, newUpload } from './samples.js';
import { withCode } from './shared-database.js';

const OWNER = join(import.meta.dirname, 'owner-process.js');
const root = mkdtempSync(join(tmpdir(), 'waybill-journal-'));
afterAll(() => rmSync(root, { recursive: true }));

async function open(path) {
  const journal = await openJournal({ path, clock: systemClock });
  onTestFinished(() => journal.close());
  return journal;
}

test('processes race to make one private journal, off their main threads, and exit', async () => {
  const path = join(root, 'race', 'journal.sqlite');
  const ids = ['a', 'b', 'c'];
  const runs = ids.map((id) => promisify(execFile)(process.execPath, [OWNER, path, id]));
  for (const { stdout } of await Promise.all(runs)) {
    expect(JSON.parse(stdout)).toEqual({ addonHere: false });
  }
  const journal = await open(path);
  expect((await journal.claimUnfinished()).sort()).toEqual(ids);
  const files = readdirSync(dirname(path)).map((name) => join(dirname(path), name));
  expect(files.map((file) => statSync(file).mode & 0o777)).toEqual([0o600, 0o600, 0o600]);
});

test('an upload is busy while its process lives, and free as soon as that is killed', async () => {
  const path = join(root, 'kill.sqlite');
  const child = spawn(process.execPath, [OWNER, path, 'a', 'stay']);
  onTestFinished(() => void child.kill('SIGKILL'));
  const [journal] = await Promise.all([open(path), once(child.stdout, 'data')]);
  await expect(journal.claim('a')).rejects.toMatchObject(withCode('UPLOAD_BUSY'));
  child.kill('SIGKILL');
  await once(child, 'exit');
  expect((await journal.claim('a')).events.slice(1)).toEqual(answers(2, 20));

  const unclonable = newUpload('b', { metadata: () => 1 });
  const neighbour = journal.create(newUpload('c'));
  await expect(journal.create(unclonable)).rejects.toMatchObject(withCode('INVALID_ARGUMENT'));
  expect(await neighbour).toEqual({ id: 'c', created: true });
  const last = journal.append('a', { events: answers(21, 22) });
  const closing = journal.close();
  await expect(journal.find('a')).rejects.toMatchObject(withCode('CLOSED'));
  await Promise.all([last, closing]);
});

test('a journal whose thread is lost fails every call, and still closes', async () => {
  const started = once(process, 'worker');
  const journal = await open(join(root, 'lost.sqlite'));
  const [worker] = await started;
  const ended = worker.terminate();
  const failure = withCode('JOURNAL_FAILED', /thread ended/);
  await expect(journal.find('a')).rejects.toMatchObject(failure);
  await ended;
  await expect(journal.create(newUpload('a'))).rejects.toMatchObject(failure);
  await journal.close();
  await expect(journal.find('a')).rejects.toMatchObject(withCode('CLOSED'));
});

describe.runIf(process.platform === 'linux')('liveness', () => {
  const liveness = systemLiveness();
  const [host, boot, namespaces, pid, started] = liveness.self.split(' ');
  const isAlive = (changes, seenAt = Date.now()) => {
    const other = Object.values({ host, boot, namespaces, pid, started, ...changes });
    return liveness.isAlive(other.join(' '), seenAt);
  };
  const NO_PID = 2 ** 22 + 1;

  test('a pid that is gone, or that another process has now, is dead', () => {
    expect(isAlive({})).toBe(true);
    expect(isAlive({ pid: NO_PID })).toBe(false);
    expect(isAlive({ started: `${started}1` })).toBe(false);
  });

  test("a pid in another container, under this host's name, is not judged", () => {
    expect(isAlive({ namespaces: 'pid:[1]', pid: NO_PID })).toBe(true);
  });

  test('a process of an earlier boot is dead, unless it has been heard from since', () => {
    expect(isAlive({ boot: 'earlier' }, 0)).toBe(false);
    expect(isAlive({ boot: 'other', pid: NO_PID })).toBe(true);
    expect(isAlive({ boot: 'other', host: 'elsewhere' }, 0)).toBe(true);
  });

  test('a zombie is dead', async () => {
    // `sleep` takes the shell's place as the parent, and never reaps.
    const parent = spawn('sh', ['-c', 'sleep 60 & echo $!; exec sleep 60']);
    onTestFinished(() => void parent.kill('SIGKILL'));
    const child = Number(String(await once(parent.stdout, 'data')));
    const stat = (of) => readFileSync(`/proc/${of}/stat`, 'utf8').split(' ');
    await expect.poll(() => stat(parent.pid)[1], { timeout: 30_000 }).toBe('(sleep)');
    const other = { pid: child, started: stat(child)[21] };
    expect(isAlive(other)).toBe(true);
    process.kill(child, 'SIGKILL');
    await expect.poll(() => stat(child)[2], { timeout: 30_000 }).toBe('Z');
    expect(isAlive(other)).toBe(false);
  });
});
