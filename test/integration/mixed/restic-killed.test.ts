import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { MIB } from '../s3/fixture.js';
import { BIN } from '../../support/cli.js';
import { describeTree } from '../../support/describe-tree.js';
import { startRestic } from '../../support/restic.js';
import { seededRandom } from '../../support/virtual-clock.js';
import { serve, succeeded, useMixedGrid } from './fixture.js';

const VICTIMS = ['Waybill on stdio', 'Waybill on HTTP', 'restic', 'Tahoe-LAFS', 'restic on stdio'];
/** By default each victim is killed once. The test goes on until a backup and a prune were hit. */
const KILLS = Number(process.env.KILLS ?? VICTIMS.length);
const timeout = (KILLS + 10) * 60_000;

const mixedVault = useMixedGrid();

test('kills during backups and prunes lose no snapshot', { timeout }, async () => {
  const { at, write, home, store, tahoe } = await mixedVault();
  const random = seededRandom(17);
  let server = await serve(home);
  const { url } = server;
  writeFileSync(at('stdio'), `echo $$ > ${at('pid')}; exec ${process.execPath} ${BIN} "$@"`);
  const options = { home, cwd: at('.'), server: `sh ${at('stdio')}` };
  const run = (...args) => startRestic(['-r', `rest:${url}`, ...args], options);

  async function kill(victim, running) {
    if (victim.startsWith('restic')) running.child.kill('SIGKILL');
    else if (victim === 'Tahoe-LAFS') await tahoe.restart();
    else if (victim === 'Waybill on stdio') {
      process.kill(Number(readFileSync(at('pid'))), 'SIGKILL');
    } else {
      server.child.kill('SIGKILL');
      await server.done;
      server = await serve(home, new URL(url).host);
    }
  }

  /** Kills the victim at a random request to the bucket, unless the command ends before that. */
  async function runAndKill(victim, args) {
    const repository = victim.endsWith('stdio') ? 'rclone:v' : `rest:${url}`;
    const running = startRestic(['-r', repository, ...args], options);
    let requestsLeft = 4 + Math.floor(random() * 40);
    let killing;
    store.proxy.decide = async () => {
      if (--requestsLeft !== 0) return;
      // Half of the kills come with the request held back, and half while it is carried out.
      killing = delay(random() * 10).then(() => kill(victim, running));
      if (random() < 0.5) await killing;
    };
    // With its server gone, restic would try again for a minute.
    const stopRetries = (text) => /retrying/.test(text) && running.child.kill('SIGKILL');
    if (victim === 'Waybill on stdio') running.child.stderr.on('data', stopRetries);
    const outcome = await running.catch((error) => {
      if (!killing || victim === 'Tahoe-LAFS') throw error;
      return error;
    });
    store.proxy.decide = () => undefined;
    await killing;
    return { stdout: outcome.stdout, wasKilled: killing !== undefined };
  }

  /** The content of each snapshot that restic has reported, and that was not forgotten. */
  const snapshots = new Map();
  const kills = { backup: 0, forget: 0 };
  const isEnough = () =>
    kills.backup + kills.forget >= KILLS && kills.backup > 0 && kills.forget > 0;
  await run('init');
  for (let round = 1; !isEnough(); round++) {
    let args = ['backup', 'in'];
    if (snapshots.size > 1) {
      const [oldest] = snapshots.keys();
      snapshots.delete(oldest);
      args = ['forget', oldest, '--prune', '--max-unused', '0'];
    } else write(`in/${round % 3}`, round % 2 ? 5 * MIB : 100_000, round);

    const victim = VICTIMS[(kills.backup + kills.forget) % VICTIMS.length];
    const { stdout, wasKilled } = await runAndKill(victim, args);

    if (wasKilled) kills[args[0]]++;
    if (victim !== 'Tahoe-LAFS') await run('unlock', '--remove-all');
    let id = /snapshot (\w+) saved/.exec(stdout)?.[1];
    // Half of the backups that were cut short are run again, so that prunes get their turn.
    if (!id && args[0] === 'backup' && random() < 0.5) {
      id = /snapshot (\w+) saved/.exec((await run(...args)).stdout)[1];
    }
    if (id) snapshots.set(id, describeTree(at('in')));
    if (args[0] === 'forget') await succeeded(home, 'gc', '--grace', '0s');
    await run('check', '--read-data');
    for (const [snapshot, tree] of snapshots) {
      await run('restore', snapshot, '--target', 'out');
      expect(describeTree(at('out/in')), `round ${round}`).toEqual(tree);
      rmSync(at('out'), { recursive: true });
    }
  }
  console.log('Kills:', kills);
});
