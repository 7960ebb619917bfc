/*
 * Syncing each of many small files takes several times as long as writing them. Linux can sync a
 * whole file system in one call instead. Node has no binding for it, so `sync -f` makes the call.
 */
import { execFile } from 'node:child_process';
import { statfs } from 'node:fs/promises';
import { promisify } from 'node:util';

const SYNC_COMMAND = '/bin/sync';
/** ext2 to ext4, XFS and Btrfs. On FUSE and network mounts the call may not reach the storage. */
const LOCAL_FILE_SYSTEMS = [0xef53, 0x58465342, 0x9123683e];

const run = promisify(execFile);

export async function canSyncFileSystem(path: string): Promise<boolean> {
  try {
    if (process.platform !== 'linux') return false;
    if (!LOCAL_FILE_SYSTEMS.includes((await statfs(path)).type)) return false;
    return (await run(SYNC_COMMAND, ['--help'])).stdout.includes('--file-system');
  } catch {
    return false;
  }
}

/** Makes everything on the file system of a path durable. */
export async function syncFileSystem(path: string): Promise<void> {
  await run(SYNC_COMMAND, ['--file-system', '--', path]);
}
