import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rm, symlink } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const run = promisify(execFile);
const REQUIREMENTS = fileURLToPath(new URL('tahoe-requirements.txt', import.meta.url));
/** Replaces the pinned Twisted. Releases up to 24.3.0 reorder the replies to pipelined requests. */
const { TWISTED } = process.env;
const TAHOE_MODULES = ['scripts.runner', 'client', 'webish', 'introducer.server'].map(
  (name) => `allmydata.${name}`,
);
const CACHE = fileURLToPath(new URL('../../.cache', import.meta.url));

/**
 * The path of the `tahoe` command, installed from PyPI on first use. The pins are for Python 3.11;
 * the variable PYTHON names another interpreter than `python3`.
 *
 * Each process builds a virtual environment of its own and then links to it, which only one can
 * do. So a race needs no lock, and an interrupted install is never used.
 */
export async function installTahoe() {
  const pins = createHash('sha256')
    .update(await readFile(REQUIREMENTS))
    .update(TWISTED ?? '');
  const link = join(CACHE, `tahoe-${pins.digest('hex').slice(0, 12)}`);
  const command = join(link, 'bin', 'tahoe');
  if (existsSync(command)) return command;

  await mkdir(CACHE, { recursive: true });
  const environment = await mkdtemp(`${link}-`);
  try {
    await run(process.env.PYTHON ?? 'python3', ['-m', 'venv', environment]);
    const pip = join(environment, 'bin', 'pip');
    const install = ['install', '--quiet', '--no-deps', '--no-compile'];
    await run(pip, [...install, '--requirement', REQUIREMENTS]);
    if (TWISTED) await run(pip, [...install, `Twisted==${TWISTED}`]);
    // Compiling only what a node imports takes a fraction of the time of compiling everything.
    await run(join(environment, 'bin', 'python'), ['-c', `import ${TAHOE_MODULES.join()}`], {
      env: { ...process.env, PYTHONDONTWRITEBYTECODE: '' },
    });
    await symlink(basename(environment), link);
  } catch (cause) {
    await rm(environment, { recursive: true, force: true });
    if (existsSync(command)) return command;
    throw new Error(`Cannot install Tahoe-LAFS into ${CACHE}: ${cause.message}`, { cause });
  }
  return command;
}

/** The path of the Python that has Tahoe-LAFS. */
export async function installTahoePython() {
  return join(dirname(await installTahoe()), 'python');
}
