// Programs that embed the library, each run as a process of its own. They print what they measure.
import { randomBytes } from 'node:crypto';
import { writeSync } from 'node:fs';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { openWaybill } from 'waybill';

const programs = {
  async openVault(home, name) {
    const { openVault } = await import('waybill/vault');
    const start = performance.now();
    const waybill = await openWaybill({ home });
    const { size } = await (await openVault(waybill, 'v')).stat(name);
    const openSeconds = (performance.now() - start) / 1000;
    await waybill.close();
    return { openSeconds, size };
  },

  async eventLoop(home, path) {
    const waybill = await openWaybill({ home });
    const delay = monitorEventLoopDelay({ resolution: 1 });
    delay.enable();
    await (
      await waybill.put({ path })
    ).result;
    delay.disable();
    await waybill.close();
    return { p99Ms: delay.percentile(99) / 1e6 };
  },

  /** The first folder takes 10 MB a second, a third or less of what the others take. */
  async oneSlowServer(home, path) {
    const { loadHome } = await import('../../dist/src/config/load-home.js');
    const { withFaults } = await import('waybill/testing');
    const [first, ...rest] = (await loadHome(home)).servers;
    const trickle = { type: 'trickle', sliceBytes: 200_000, intervalMs: 20 };
    const storage = withFaults(first.storage, ({ method }) =>
      method === 'append' ? trickle : undefined,
    );
    const waybill = await openWaybill({ home, servers: [{ ...first, storage }, ...rest] });
    const { happiness } = await (await waybill.put({ path })).result;
    await waybill.close();
    return { happiness };
  },

  async dieAt90(home, path) {
    const waybill = await openWaybill({ home });
    waybill.on('progress', ({ phase, bytes, totalBytes }) => {
      if (phase === 'send' && bytes >= 0.9 * totalBytes) process.kill(process.pid, 'SIGKILL');
    });
    await (
      await waybill.put({ path })
    ).result;
  },

  /** The median time of a 16 KiB upload, once the connections are warm. */
  async smallFile(home) {
    const waybill = await openWaybill({ home });
    const times = [];
    for (let file = 0; file < 14; file++) {
      const start = performance.now();
      await (
        await waybill.put({ bytes: randomBytes(16_384) })
      ).result;
      times.push(performance.now() - start);
    }
    await waybill.close();
    return { ms: times.slice(5).sort((a, b) => a - b)[4] };
  },

  /** Queues uploads behind a link that barely moves, and holds them while `status` is timed. */
  async longQueue(home, path, count) {
    const waybill = await openWaybill({ home, limit: 1 });
    for (let queued = 0; queued < count; queued += 1000) {
      const puts = Array.from({ length: 1000 }, (_, at) =>
        waybill.put({ path, metadata: queued + at }),
      );
      await Promise.all(puts);
    }
    await waybill.close();
    return {};
  },

  async reopen(home) {
    const start = performance.now();
    const waybill = await openWaybill({ home, limit: 1 });
    const uploads = await waybill.resume();
    const reopenSeconds = (performance.now() - start) / 1000;
    await waybill.close();
    return { reopenSeconds, uploads: uploads.length };
  },
};

const [name, ...args] = process.argv.slice(2);
writeSync(1, JSON.stringify(await programs[name](...args)));
