// A share that a full disk has left empty bars its slot from every write, deletion and renewal.
import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { toBase32 } from '../../../src/format/base32.js';
import { deriveServerSecrets } from '../../../src/storage/server-secrets.js';
import { StorageError } from '../../../src/storage/storage-error.js';
import { parseNurl } from '../../../src/storage/tahoe/nurl.js';
import { receiptShare, slotName } from '../../../src/storage/tahoe/slot-names.js';
import { slotRecords } from '../../../src/storage/tahoe/slot-records.js';
import { TahoeClient } from '../../../src/storage/tahoe/tahoe-client.js';
import { newCall } from '../../../src/testing/conformance/share-fixture.js';
import { runCli } from '../../support/cli.js';
import { startTahoeGrid } from '../../support/tahoe-grid.js';

const TORN_ID = 999;
const root = fs.mkdtempSync(join(tmpdir(), 'waybill-slots-'));
const disks = ['a', 'b'].map((name) => join(root, name));
/** Mounting needs privileges. Without them, the tests of full disks are skipped. */
const mounted = disks.filter((disk) => {
  fs.mkdirSync(disk);
  return spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=8m', 'tmpfs', disk]).status === 0;
});
const canFill = mounted.length === disks.length;

let grid;
beforeAll(async () => {
  grid = await startTahoeGrid({ servers: disks.map((storageDir) => ({ storageDir })) });
});
afterAll(async () => {
  await grid?.stop();
  for (const disk of mounted) execFileSync('umount', [disk]);
  fs.rmSync(root, { recursive: true });
});

function directoryOf(disk, set, slot) {
  const name = slotName(set, slot);
  return join(disk, 'shares', name.slice(0, 2), name);
}

/** Returns a function that frees the space again. */
function fill(disk) {
  const path = join(disk, 'filler');
  const free = () => fs.rmSync(path, { force: true });
  onTestFinished(free);
  expect(() => fs.writeFileSync(path, Buffer.alloc(9 * 2 ** 20))).toThrow(/ENOSPC/);
  return free;
}

/** A new set on the first server. Each client of it knows nothing of what the others have seen. */
function newSet() {
  const storageIndex = toBase32(randomBytes(16));
  const secrets = deriveServerSecrets(randomBytes(32), storageIndex, { identity: 'a' });
  const at = (slot, share = '') => join(directoryOf(disks[0], storageIndex, slot), `${share}`);

  /** `intercept` sees each request first. If it returns true, the request gets HTTP 500. */
  function client(intercept?) {
    const tahoe = new TahoeClient(parseNurl(grid.servers[0].nurl));
    onTestFinished(() => tahoe.close());
    const send = tahoe.send.bind(tahoe);
    tahoe.send = async (request, call) => {
      if (await intercept?.(request)) {
        throw new StorageError('transient', '500', { httpStatus: 500 });
      }
      return send(request, call);
    };
    const store = slotRecords(tahoe);
    const list = async () =>
      (await store.list(storageIndex, newCall())).ids.toSorted((a, b) => a - b);
    const read = async (id) => {
      const { bytes } = await store.read({ storageIndex, id }, newCall());
      return bytes && Buffer.from(bytes).toString();
    };
    return {
      list,
      read,
      readAll: async () => (await Promise.all((await list()).map(read))).filter(Boolean),
      write: (id) => store.write({ storageIndex, id }, Buffer.from(`r${id}`), secrets, newCall()),
      delete: (id) => store.delete({ storageIndex, id }, secrets, newCall()),
      renew: () => store.renew(storageIndex, secrets, newCall()),
    };
  }
  const tear = (slot, id = TORN_ID) => fs.writeFileSync(at(slot, id), '');
  return { storageIndex, at, client, tear };
}

/** A set whose first slot has records 1 and 2, and a torn share. */
async function barredSet() {
  const set = newSet();
  await set.client().write(1);
  await set.client().write(2);
  set.tear(0);
  return set;
}

test('in a healthy set, each call sends all of its requests at once, and leaves nothing', async () => {
  const { at, client } = newSet();
  let sent = 0;
  const records = client(() => void sent++);
  for (const method of ['write', 'list', 'read', 'renew', 'delete']) {
    sent = 0;
    const answer = records[method](1);
    expect(sent, method).toBe(2);
    await answer;
    expect(sent, method).toBe(2);
  }
  expect(fs.existsSync(at(0))).toBe(false);
  expect(fs.existsSync(at(1))).toBe(false);
});

test('a barred slot is read without a write, and its torn share drops out', async () => {
  const { at, client } = await barredSet();
  const reader = client();
  expect(await reader.readAll()).toEqual(['r1', 'r2']);
  expect(await reader.list()).toEqual([1, 2]);
  expect(fs.existsSync(at(1))).toBe(false);

  await client().write(3);
  expect(await client().list()).toEqual([1, 2, 3]);
  expect(await reader.readAll()).toEqual(['r1', 'r2', 'r3']);
});

test('a record of a barred slot is deleted for every client, and its id can be used again', async () => {
  const { client } = await barredSet();
  await client().delete(1);
  await client().delete(1);
  expect(await client().list()).not.toContain(1);
  expect(await client().read(1)).toBeNull();

  await client().write(1);
  await client().write(TORN_ID);
  expect(await client().readAll()).toEqual(['r1', 'r2', `r${TORN_ID}`]);
});

test('a set outlives one tear after another', async () => {
  const { client, tear } = newSet();
  const writer = client();
  await writer.write(0);
  for (let slot = 0; slot < 9; slot++) {
    tear(slot);
    await writer.write(slot + 1);
    await writer.delete(slot);
    expect(await client().list()).toEqual([slot + 1]);
  }
  expect(await client().readAll()).toEqual(['r9']);
});

test('a stored record that a power cut has emptied fails its reads until the next write', async () => {
  const { client, tear } = newSet();
  await client().write(1);
  tear(0, 1);
  tear(0, receiptShare(1));
  await expect(client().read(1)).rejects.toMatchObject({ fault: 'transient' });
  await client().write(2);
  expect(await client().list()).toEqual([2]);
});

test('a write makes the last slot reachable again after an earlier one was removed', async () => {
  const { at, client, tear } = await barredSet();
  const writer = client();
  await writer.write(3);
  tear(1);
  await writer.write(4);
  fs.rmSync(at(1), { recursive: true });
  await writer.write(5);
  expect(await client().readAll()).toEqual(['r1', 'r2', 'r4', 'r5']);
});

describe('a passing HTTP 500', () => {
  test('never hides a stored record, however long it lasts', async () => {
    const { client } = await barredSet();
    const unlucky = client(({ path }) => path.endsWith('/1'));
    await expect(unlucky.read(1)).rejects.toMatchObject({ fault: 'transient' });
    await unlucky.write(3);
    await unlucky.write(4);
    expect(await unlucky.list()).toEqual([1, 2, 3, 4]);
    expect(await client().read(1)).toBe('r1');
  });

  test('does not hide a record that has no receipt, as earlier releases wrote them', async () => {
    const { at, client } = newSet();
    await client().write(1);
    fs.rmSync(at(0, receiptShare(1)));
    let failures = 3;
    expect(await client(({ path }) => path.endsWith('/1') && failures-- > 0).read(1)).toBe('r1');
    const noReads = client(({ purpose }) => purpose === 'read a record');
    await expect(noReads.read(1)).rejects.toMatchObject({ fault: 'transient' });
    expect(await noReads.list()).toEqual([1]);
  });

  test('that moves one client to the next slot leaves all records in sight of all', async () => {
    const { storageIndex, at, client } = newSet();
    const other = client();
    await other.write(1);
    const unlucky = client(({ method, path }) => method === 'POST' && path.includes(storageIndex));
    await unlucky.write(2);
    await unlucky.delete(1);
    expect(fs.existsSync(at(1, 2))).toBe(true);
    await other.write(1);
    expect(await client().readAll()).toEqual(['r1', 'r2']);
  });

  test('to a listing of a further slot fails the listing', async () => {
    const { storageIndex, client } = await barredSet();
    await client().write(3);
    const unlucky = client(({ path }) => path.includes(slotName(storageIndex, 1)));
    await expect(unlucky.list()).rejects.toMatchObject({ fault: 'transient' });
  });
});

describe('a renewal', () => {
  test('carries records and tombstones out of barred slots', async () => {
    const { at, client, tear } = await barredSet();
    await client().delete(1);
    await client().write(3);
    tear(1);
    await client().renew();

    // The leases in the barred slots lapse, but for that of the deleted record.
    fs.rmSync(at(0, 2));
    fs.rmSync(at(1), { recursive: true });
    fs.mkdirSync(at(1));
    tear(1);
    expect(await client().readAll()).toEqual(['r2', 'r3']);
  });

  test('does not bring back a record that is deleted while it is carried', async () => {
    const { client } = await barredSet();
    await client().write(3);
    await client().delete(2);
    await client(async ({ method }) => {
      if (method === 'POST') await client().delete(1);
    }).renew();
    expect(await client().list()).toEqual([3]);
  });
});

test('a disk that reports room but takes no write uses up no slot', async () => {
  const { storageIndex, client } = await barredSet();
  const paths = [];
  const overQuota = client(({ method, path }) => method === 'POST' && paths.push(path));
  await expect(overQuota.write(3)).rejects.toMatchObject({ fault: 'transient' });
  expect(paths.join()).not.toContain(slotName(storageIndex, 1));
});

test.runIf(canFill)('a full disk tears one slot, however often it is written to', async () => {
  const { at, client } = newSet();
  await client().write(1);
  const free = fill(disks[0]);
  for (const id of [2, 3, 4]) {
    await expect(client().write(id)).rejects.toMatchObject({ fault: 'full' });
  }
  expect(fs.statSync(at(0, 2)).size).toBe(0);
  expect(fs.existsSync(at(1))).toBe(false);
  expect(await client().readAll()).toEqual(['r1']);

  free();
  await client().write(5);
  expect(await client().list()).toEqual([1, 5]);
});

test('a vault takes puts and checks healthy after a tear on every server', async () => {
  const home = join(root, 'home');
  const file = join(root, 'file');
  const run = async (...args) => {
    const { code, stderr, records } = await runCli([...args, '--json'], { home });
    expect(code, stderr).toBe(0);
    return records;
  };
  const names = async () => (await run('ls', 'v:')).map(({ name }) => name);
  const slotsOn = (disk) =>
    fs
      .readdirSync(join(disk, 'shares'), { recursive: true })
      .filter((path) => /^..\/\w+$/.test(path));
  const others = slotsOn(disks[0]);
  await run('init', '--needed', '1', '--happy', '2', '--total', '2');
  for (const { nurl } of grid.servers) await run('server', 'add', nurl);
  await run('vault', 'create', 'v');
  const set = slotsOn(disks[0])
    .find((path) => !others.includes(path))
    .slice(3);
  fs.writeFileSync(file, randomBytes(1000));
  await run('put', file, '--as', 'v:before');

  if (canFill) {
    await run('put', file, '--as', 'v:gone');
    const frees = disks.map(fill);
    // Its first write tears the slot, and the reserve then makes room in the next.
    await run('rm', 'v:gone');
    expect(await names()).toEqual(['before']);
    for (const free of frees) free();
  } else {
    for (const disk of disks) fs.writeFileSync(join(directoryOf(disk, set, 0), `${TORN_ID}`), '');
  }
  await run('put', file, '--as', 'v:after');

  for (const disk of disks) expect(fs.existsSync(directoryOf(disk, set, 1))).toBe(true);
  expect(await names()).toEqual(['after', 'before']);
  await run('renew', 'v:');
  await run('check', '--verify', 'v:');
});
