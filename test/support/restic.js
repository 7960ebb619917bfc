import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { BIN } from './cli.js';

/**
 * Runs restic, or the program in `RESTIC`, without its cache. A repository `rclone:VAULT` is served
 * by the built command, from `home`. It resolves to standard output, and rejects if restic fails.
 */
export async function restic(args, { home, cwd, env } = {}) {
  const { stdout } = await promisify(execFile)(
    process.env.RESTIC ?? 'restic',
    ['--no-cache', '-o', `rclone.program=${process.execPath} ${BIN}`, ...args],
    {
      cwd,
      env: {
        ...process.env,
        RESTIC_PASSWORD: 'password',
        ...(home && { WAYBILL_HOME: home }),
        ...env,
      },
    },
  );
  return stdout;
}
