import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { BIN } from './cli.js';

const run = promisify(execFile);
const CURRENT_VERSION = 'v0.18.1';

/**
 * Starts restic, or another `program`, without its cache. A repository `rclone:VAULT` is served by
 * `server`, which is the built command, from `home`. The promise has the process as its `child`. It
 * resolves to `{ stdout, stderr }`, and rejects if restic fails.
 */
export function startRestic(args, options = {}) {
  const { home, cwd, env, program = 'restic', server = `${process.execPath} ${BIN}` } = options;
  return run(program, ['--no-cache', '-o', `rclone.program=${server}`, ...args], {
    cwd,
    env: {
      ...process.env,
      RESTIC_PASSWORD: 'password',
      RESTIC_FROM_PASSWORD: 'password',
      ...(home && { WAYBILL_HOME: home }),
      ...env,
    },
  });
}

/** Runs restic to its end, and resolves to standard output. */
export async function restic(args, options) {
  return (await startRestic(args, options)).stdout;
}

/** The path of a current release of restic. Go builds it into .cache/ on first use. */
export async function installCurrentRestic() {
  const url = new URL(`../../.cache/restic-${CURRENT_VERSION}`, import.meta.url);
  const directory = fileURLToPath(url);
  if (!existsSync(`${directory}/restic`)) {
    await run('go', ['install', `github.com/restic/restic/cmd/restic@${CURRENT_VERSION}`], {
      env: { ...process.env, GOBIN: directory, CGO_ENABLED: '0' },
    });
  }
  return `${directory}/restic`;
}
