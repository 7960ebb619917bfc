// node test/journal/freeze.js DIRECTORY: makes a frozen home, for a release that changes a format.
import { execFileSync, spawnSync } from 'node:child_process';
import { createCipheriv } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { openWaybill } from 'waybill';
import { loadHome } from '../../dist/src/config/load-home.js';
import { BIN } from '../support/cli.js';

const [home, role] = process.argv.slice(2);
const noise = (size) =>
  createCipheriv('aes-128-ctr', Buffer.alloc(16, 1), Buffer.alloc(16)).update(Buffer.alloc(size));

if (role === 'victim') await uploadAndDie();
else await freeze();

async function uploadAndDie() {
  const unhappy = await openWaybill({ home, shares: { happy: 4, total: 4 } });
  await (await unhappy.put({ bytes: noise(1000), label: 'unhappy' })).result.catch(() => undefined);
  await unhappy.close();

  // Small writes make enough events for a snapshot.
  const { servers } = await loadHome(home);
  for (const { storage } of servers) storage.traits.fixedWriteBytes = () => 128;
  const waybill = await openWaybill({ home, servers });
  await (
    await waybill.put({ bytes: noise(2000), label: 'succeeded', metadata: { kept: true } })
  ).result;
  const upload = await waybill.put({ bytes: noise(60_000), label: 'crashed' });
  upload.on('progress', ({ phase, bytes, totalBytes }) => {
    if (phase === 'send' && bytes > 0.6 * totalBytes) process.kill(process.pid, 'SIGKILL');
  });
  await upload.result;
}

async function freeze() {
  // It fails if the directory exists: a frozen home is never made again.
  mkdirSync(home);
  const folders = ['a', 'b', 'c'];
  writeFileSync(
    join(home, 'config.yaml'),
    'shares: { needed: 2, happy: 3, total: 3 }\nsegmentSize: 16KiB\n',
  );
  execFileSync(process.execPath, [BIN, 'init', '--home', '.', '--folder', ...folders], {
    cwd: home,
  });
  execFileSync('sed', ['-i', 's#url: /.*/#url: #', join(home, 'config.yaml')]);
  spawnSync(process.execPath, [process.argv[1], home, 'victim'], { stdio: 'inherit' });

  const waybill = await openWaybill({ home });
  for await (const { id, label } of waybill.uploads()) {
    await writeFile(join(home, `${label}.jsonl`), waybill.history.export(id));
  }
  await waybill.close();
  // The dead owner's row names the machine.
  new Database(join(home, 'journal.sqlite'))
    .exec("update owners set process = 'elsewhere'; vacuum")
    .close();
}
