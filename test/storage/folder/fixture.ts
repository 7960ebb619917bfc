import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { markFolder } from '../../../src/storage/folder/folder-marker.js';
import { folderServer } from '../../../src/storage/folder/folder-server.js';
import { system } from '../../../src/base/fs.js';
import { ShareFixture } from '../../../src/testing/conformance/share-fixture.js';
import { diskTmpdir } from '../../support/scratch-space.js';

export function scratch() {
  const path = mkdtempSync(join(diskTmpdir(), 'waybill-folder-'));
  onTestFinished(() => rmSync(path, { recursive: true }));
  return path;
}

/** A marked folder that lasts for one test. */
export async function newFolder(size = 'small') {
  const path = join(scratch(), 'disk');
  const identity = await markFolder(path);
  const connect = () => folderServer({ path, identity });
  const server = connect();
  const trial = new ShareFixture(server, size);
  const bucket = join(path, 'shares', trial.storageIndex.slice(0, 2), trial.storageIndex);
  const incoming = join(path, 'shares', 'incoming');
  const partials = () =>
    existsSync(incoming) ? readdirSync(incoming).map((name) => join(incoming, name)) : [];
  return { path, identity, connect, server, trial, bucket, incoming, partials };
}

/** Sends every system call of every folder through `around(name, args, proceed)` for one test. */
export function intercept(around) {
  const real = { ...system };
  for (const name of Object.keys(real)) {
    system[name] = async (...args) => around(name, args, () => real[name](...args));
  }
  const restore = () => void Object.assign(system, real);
  onTestFinished(restore);
  return restore;
}

/** A share of any length, with the means to write any range of it. */
export function sized(trial, shareBytes) {
  return Object.assign(trial.onConnection(trial.server), {
    shareBytes,
    writes: [{ offset: 0, length: shareBytes }],
  });
}

/** Polls for as long as a busy machine may need. */
export const eventually = (read) => expect.poll(read, { interval: 5, timeout: 50_000 });
