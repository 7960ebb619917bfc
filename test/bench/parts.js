import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { dirname, join } from 'node:path';
import { openWaybill } from 'waybill';
import { planPlacement } from 'waybill/placement';
import { MemoryServer } from 'waybill/testing';
import { createErasureCode } from '../../dist/src/format/erasure/erasure-code.js';
import { BIN } from '../support/cli.js';
import { installTahoe } from '../support/tahoe-install.js';
import { seededRandom } from '../support/virtual-clock.js';
import { MIB, secondsOf } from './scratch.js';

const PIECE_BYTES = Math.ceil(MIB / 3);
const SEGMENTS = 256;
const ZFEC = `
import os, time, zfec
encoder, pieces = zfec.Encoder(3, 10), [os.urandom(${PIECE_BYTES}) for _ in range(3)]
start = time.perf_counter()
for _ in range(${SEGMENTS}): encoder.encode(pieces)
print(time.perf_counter() - start)`;

function medianMs(times, work) {
  const all = Array.from({ length: times }, () => {
    const start = performance.now();
    work();
    return performance.now() - start;
  });
  return all.sort((a, b) => a - b)[times >> 1];
}

export const erasure = {
  async measure() {
    const python = join(dirname(await installTahoe()), 'python');
    const zfecSeconds = Number(execFileSync(python, ['-c', ZFEC]));
    const code = createErasureCode(3, 10);
    const pieces = [0, 1, 2].map(() => randomBytes(PIECE_BYTES));
    const parity = [3, 4, 5, 6, 7, 8, 9].map((share) => ({
      share,
      bytes: Buffer.alloc(PIECE_BYTES),
    }));
    const seconds = await secondsOf(() => {
      for (let segment = 0; segment < SEGMENTS; segment++) code.encode(pieces, parity);
    });
    const megabytes = (SEGMENTS * MIB) / 1e6;
    return { 'zfec, MB/s': megabytes / zfecSeconds, 'kernel, MB/s': megabytes / seconds };
  },
  targets: (m) => [['speed / zfec', m['kernel, MB/s'] / m['zfec, MB/s'], '≥', 6]],
};

export const plan = {
  async measure() {
    const random = seededRandom(1);
    const all = [...Array(200).keys()];
    const timeOf = (serverAt) => {
      const servers = Array.from({ length: 1000 }, (_, at) => ({ id: `s${at}`, ...serverAt(at) }));
      return medianMs(21, () =>
        assert.equal(planPlacement({ total: 200, servers }).happiness, 200),
      );
    };
    const holding = (odds) => ({
      writable: random() < 0.7,
      shares: all.filter(() => random() < odds),
    });
    return {
      'empty, ms': timeOf(() => ({ writable: true, shares: [] })),
      'a few shares each, ms': timeOf(() => holding(0.015)),
      'half of the shares each, ms': timeOf(() => holding(0.5)),
      'most read-only on ten shares, ms': timeOf((at) => ({
        writable: at >= 800,
        shares: all.slice(0, 10),
      })),
    };
  },
  targets: (m) => [['slowest, ms', Math.max(...Object.values(m)), '≤', 10]],
};

/** From the journal's file, of an upload to ten servers that take very small writes. */
export const replay = {
  async measure(scratch) {
    const servers = [...'abcdefghij'].map((id) => ({
      id,
      storage: new MemoryServer({ identity: id, fixedWriteBytes: 1024 }),
    }));
    const secrets = { convergence: randomBytes(32), secret: randomBytes(32) };
    const waybill = await openWaybill({ journal: scratch.path(), servers, secrets });
    const { id } = await (await waybill.put({ bytes: randomBytes(12 * MIB) })).result;
    let result;
    const seconds = await secondsOf(async () => (result = await waybill.history.replay(id)));
    await waybill.close();
    assert(result.ok);
    return { events: result.events, 'events/s': result.events / seconds };
  },
  targets: (m) => [['events/s', m['events/s'], '≥', 20_000]],
};

export const help = {
  async measure() {
    // No NODE_EXTRA_CA_CERTS or the like, which would slow both and flatter the ratio.
    const timeOf = (...args) =>
      medianMs(15, () => execFileSync(process.execPath, args, { env: {} }));
    return { 'node -e 0, ms': timeOf('-e', '0'), 'waybill --help, ms': timeOf(BIN, '--help') };
  },
  targets: (m) => [['time / bare Node', m['waybill --help, ms'] / m['node -e 0, ms'], '≤', 3]],
};
