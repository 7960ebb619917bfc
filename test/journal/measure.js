// Prints the figures of docs/journal.md. Run `node test/journal/measure.js` after a build.
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { systemClock } from '../../dist/src/clock.js';
import { openJournal } from '../../dist/src/journal/open-journal.js';
import { answers, newUpload, step, summary } from './samples.js';

const folder = mkdtempSync(join(tmpdir(), 'waybill-measure-'));
const open = (name) => openJournal({ path: join(folder, name), clock: systemClock });

async function measure(what, work) {
  const [start, cpu] = [performance.now(), process.cpuUsage()];
  const result = await work();
  const { user, system } = process.cpuUsage(cpu);
  const figures = [performance.now() - start, (user + system) / 1000].map(Math.round);
  const memory = Math.round(process.memoryUsage.rss() / 2 ** 20);
  console.log(`${what}: ${figures[0]} ms, ${figures[1]} ms of CPU, ${memory} MiB resident`);
  return result;
}

async function repeat(times, atOnce, work) {
  let begun = 0;
  const lane = async () => {
    while (begun++ < times) await work(randomUUID());
  };
  await Promise.all(Array.from({ length: atOnce }, lane));
}

async function smallFile(journal, id) {
  await journal.create(newUpload(id, { resumeKey: id }));
  await journal.lockContent(id, id);
  for (let seq = 2; seq < 42; seq += 10) {
    await journal.append(id, { events: answers(seq, seq + 9), summary: summary() });
  }
  await journal.append(id, {
    events: [step(42, 'succeed')],
    summary: summary({ storageIndex: id }),
    secrets: { cap: id, verifyCap: id },
  });
}

const busy = await measure('make a journal', () => open('busy'));
await measure('2,000 files of 42 events, 32 at a time', () =>
  repeat(2000, 32, (id) => smallFile(busy, id)),
);
await busy.close();
console.log(`bytes a file: ${Math.round(statSync(join(folder, 'busy')).size / 2000)}`);

const filling = await open('queue');
await measure('queue 100,000 uploads', () =>
  repeat(100_000, 500, (id) => filling.create(newUpload(id, { resumeKey: id }))),
);
await filling.close();
const queue = await measure('open', () => open('queue'));
await measure('countByState', () => queue.countByState());
await measure('list 100', () =>
  queue.list({ states: ['prepare', 'pause'], order: 'newest', limit: 100 }),
);
await measure('claimUnfinished', () => queue.claimUnfinished());
await measure('1,000 polls', () => repeat(1000, 1, () => queue.poll()));
await measure('close', () => queue.close());
rmSync(folder, { recursive: true });
