import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { statSync, writeFileSync } from 'node:fs';
import { startProxy } from '../support/proxy.js';
import { startSshd } from '../support/sshd.js';
import { MIB, secondsOf, settle, waybill } from './scratch.js';

const ROUND_TRIP_MS = 50;

/**
 * One file at 1-of-1, so that both programs send the same bytes. Each is timed as a whole command,
 * with its login, and each syncs what it has sent.
 */
function besideSftp(mebibytes, bytesPerSecond) {
  return {
    async measure(scratch) {
      const sshd = await startSshd();
      const link = { roundTripMs: ROUND_TRIP_MS, bytesPerSecond };
      const proxy = await startProxy({ port: sshd.port, ...link });
      try {
        const home = await scratch.home('--needed', '1', '--happy', '1', '--total', '1');
        const url = sshd.url(scratch.path(), proxy.port);
        await waybill(home, 'server', 'add', url, '--ssh-config', sshd.sshConfig);
        const path = scratch.file(mebibytes * MIB);
        const copy = scratch.path();
        const batch = scratch.path();
        writeFileSync(batch, `put -f ${path} ${copy}\n`);
        const args = ['-F', sshd.sshConfig, '-b', batch, sshd.url('', proxy.port)];
        settle();
        const sftp = await secondsOf(() => once(spawn('sftp', args, { stdio: 'ignore' }), 'exit'));
        assert.equal(statSync(copy).size, mebibytes * MIB);
        settle();
        const put = await waybill(home, 'put', '--json', path);
        assert.equal(JSON.parse(put.stdout).happiness, 1);
        return { 'sftp, MiB/s': mebibytes / sftp, 'put, MiB/s': mebibytes / put.seconds };
      } finally {
        await proxy.stop();
        await sshd.remove();
      }
    },
    targets: (m) => [['speed of put / sftp', m['put, MiB/s'] / m['sftp, MiB/s'], '≥', 0.8]],
  };
}

export const longLink = besideSftp(512, Infinity);
/** At 100 Mbit/s a second connection gains nothing, so this shows the pauses between writes. */
export const narrowLink = besideSftp(256, 100e6 / 8);
