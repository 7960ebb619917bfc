import assert from 'node:assert/strict';
import { largeFileFloor, smallFileFloor } from './floor.js';
import { embedded, MIB, settle, waybill } from './scratch.js';

const QUEUED = 100_000;

export const largeFile = {
  async measure(scratch) {
    const home = await scratch.home();
    const path = scratch.file(256 * MIB);
    const floor = await largeFileFloor(scratch);
    const { seconds, cpuSeconds } = await waybill(home, 'put', path);
    return { 'floor, s': floor, 'put, s': seconds, 'put, CPU s': cpuSeconds };
  },
  targets: (m) => [['time / floor', m['put, s'] / m['floor, s'], '≤', 1]],
};

export const smallFiles = {
  litters: true,
  async measure(scratch) {
    const home = await scratch.home();
    const tree = scratch.tree(2000, 16_384);
    const floor = await smallFileFloor(scratch);
    settle();
    const { seconds, cpuSeconds } = await waybill(home, 'put', '-r', tree);
    return {
      'floor, files/s': floor,
      'put -r, files/s': 2000 / seconds,
      'put -r, CPU s': cpuSeconds,
    };
  },
  targets: (m) => [['rate / floor', m['put -r, files/s'] / m['floor, files/s']]],
};

export const memory = {
  async measure(scratch) {
    const home = await scratch.home();
    const put = await waybill(home, 'put', scratch.file(256 * MIB));
    const get = await waybill(home, 'get', put.stdout.trim(), scratch.path());
    const slow = await embedded('oneSlowServer', home, scratch.file(256 * MIB));
    assert.equal(slow.happiness, 10);
    return {
      'put 256 MiB': put.peakMiB,
      'get 256 MiB': get.peakMiB,
      'one slow server': slow.peakMiB,
    };
  },
  targets: (m) => [['peak MiB', Math.max(...Object.values(m)), '≤', 200]],
};

export const hugeFile = {
  async measure(scratch) {
    const path = scratch.file(2560 * MIB);
    const whole = await waybill(await scratch.home(), 'put', path);
    const home = await scratch.home();
    await assert.rejects(embedded('dieAt90', home, path), /exited with null/);
    const rest = await waybill(home, 'resume');
    return {
      'put 2.5 GiB, s': whole.seconds,
      'resume from 90%, s': rest.seconds,
      'peak MiB': whole.peakMiB,
    };
  },
  targets: (m) => [
    ['resume / whole', m['resume from 90%, s'] / m['put 2.5 GiB, s'], '≤', 0.4],
    ['peak MiB', m['peak MiB'], '≤', 200],
  ],
};

export const eventLoop = {
  async measure(scratch) {
    const { p99Ms } = await embedded('eventLoop', await scratch.home(), scratch.file(256 * MIB));
    return { 'p99 delay, ms': p99Ms };
  },
  targets: (m) => [['p99 delay, ms', m['p99 delay, ms'], '≤', 20]],
};

export const longQueue = {
  async measure(scratch) {
    const home = await scratch.home();
    const queued = await embedded('longQueue', home, scratch.file(16_384), QUEUED);
    const status = await waybill(home, 'status');
    const reopened = await embedded('reopen', home);
    assert.equal(reopened.uploads, QUEUED);
    return {
      'puts/s': QUEUED / queued.seconds,
      'peak MiB': Math.max(queued.peakMiB, reopened.peakMiB),
      'status, s': status.seconds,
      'open and resume all, s': reopened.reopenSeconds,
    };
  },
  targets: (m) => [
    ['peak MiB', m['peak MiB'], '≤', 300],
    ['status, s', m['status, s'], '≤', 1],
    ['open and resume all, s', m['open and resume all, s'], '≤', 1],
  ],
};
