// A program that embeds the built library and is careless with it. It reports on descriptor 3, so
// that anything on standard output or error is the library's.
import { writeSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { initHome, openWaybill } from 'waybill';

const [root] = process.argv.slice(2);
const handlers = () => process.eventNames().map((name) => [name, process.listenerCount(name)]);
const handlersBefore = handlers();

const home = join(root, 'home');
const folders = [join(root, 'a'), join(root, 'b')];
await initHome({ home, folders, needed: 1, happy: 2, total: 2 });
const waybill = await openWaybill({ home, maxQueued: 16, patienceMs: 3_600_000 });
for (const name of ['state', 'progress', 'response', 'result']) {
  waybill.on(name, () => JSON.parse('{'));
  waybill.on(name, () => Promise.reject(new Error('mine')));
}

// Large enough for the codec's threads.
const { state } = await (await waybill.put({ bytes: Buffer.alloc(9_000_000, 1) })).result;

// Nobody awaits these results, and one fails, one is cancelled and one is paused by `close`.
waybill.setLimit(1);
waybill.registerSource('broken', () => Promise.reject(new Error('no tape')));
void (await waybill.put({ source: { name: 'broken' } })).result;
void (await waybill.put({ bytes: Buffer.alloc(100_000, 2) })).cancel();
const slow = await waybill.put({ bytes: Buffer.alloc(100_000, 3) });
void slow.result;
await new Promise((resolve) => slow.on('progress', ({ phase }) => phase === 'send' && resolve()));

// More streams that stall than the queue has room for, and all on one signal.
const { signal } = new AbortController();
const stalled = Array.from({ length: 40 }, () =>
  waybill.put({ stream: new PassThrough(), signal }).catch(({ code }) => code),
);
await waybill.counts();
const handlersDuring = handlers();

await waybill.close();
const codes = [...new Set(await Promise.all(stalled))];
const timers = process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout');
writeSync(3, JSON.stringify({ state, codes, timers, handlersBefore, handlersDuring }));
