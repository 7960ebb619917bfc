/*
 * Tests sync and delete many small files, and on a disk they mostly wait for that. So their scratch
 * folders go to memory where Linux has room. SCRATCH=disk keeps them on the disk.
 */
import { readFileSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';

const MEMORY_FOLDER = '/dev/shm';
const MIN_FREE_BYTES = 6 * 2 ** 30;

/** The variables that move a suite's temporary folder to memory, or none if it must stay. */
export function scratchInMemory() {
  if (process.env.SCRATCH === 'disk' || !isMemoryUsable()) return {};
  return { TMPDIR: MEMORY_FOLDER, DISK_TMPDIR: diskTmpdir() };
}

/** The system's own temporary folder, for a test of what Waybill does on a real disk. */
export function diskTmpdir() {
  return process.env.DISK_TMPDIR ?? tmpdir();
}

/** Some tests run scripts from their scratch folder, which a `noexec` mount forbids. */
function isMemoryUsable() {
  if (process.platform !== 'linux') return false;
  const mount = readFileSync('/proc/mounts', 'utf8')
    .split('\n')
    .findLast((line) => line.includes(` ${MEMORY_FOLDER} tmpfs rw`));
  if (!mount || mount.includes('noexec')) return false;
  const { bavail, bsize } = statfsSync(MEMORY_FOLDER);
  return bavail * bsize >= MIN_FREE_BYTES;
}
