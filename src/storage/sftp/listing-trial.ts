import { randomBytes } from 'node:crypto';
import { ignoreError } from '../../base/ignore-error.js';
import { RCLONE_OPTIONS, staleListingWarning } from '../folder/stale-listings.js';
import { StorageError } from '../storage-error.js';
import type { SftpIo } from './sftp-io.js';

/** All that rclone announces. So do some other servers that are built on the same Go library. */
const RCLONE_EXTENSIONS = [
  'hardlink@openssh.com',
  'posix-rename@openssh.com',
  'statvfs@openssh.com',
];

/**
 * Warns if a server's listings are stale, or may be. `second` is another login to the same folder.
 * It is not used if the server can sync files, because then that is OpenSSH, which has no cache.
 */
export async function listingWarnings(first: SftpIo, second: SftpIo): Promise<string[]> {
  const extensions = await first.run((session) => session.channel.opened);
  if (extensions.has('fsync@openssh.com')) return [];
  if (await missesNewFile(first, second)) {
    return [
      staleListingWarning(
        `${first.root} does not list to one login the file that another has just written.`,
        `Switch off the server's caches. For rclone, that is ${RCLONE_OPTIONS}.`,
      ),
    ];
  }
  const looksLikeRclone =
    extensions.size === RCLONE_EXTENSIONS.length &&
    RCLONE_EXTENSIONS.every((name) => extensions.has(name));
  if (!looksLikeRclone) return [];
  return [
    staleListingWarning(
      `${first.root} may be served by rclone, which caches listings by default.`,
      `Unless every home goes through one rclone process, make sure that it has ${RCLONE_OPTIONS}.`,
    ),
  ];
}

/** False if the trial cannot be made, as on a server that allows only one login. */
async function missesNewFile(writer: SftpIo, reader: SftpIo): Promise<boolean> {
  const directory = `.waybill-trial-${randomBytes(8).toString('hex')}`;
  const path = `${directory}/new`;
  try {
    await writer.makeDirectory(directory);
    // This fills the reader's cache, if it has one.
    await reader.namesIn(directory);
    const file = await writer.open(path, 'wx');
    if (file === undefined) return false;
    try {
      await writer.write(file, Uint8Array.of(1), 0);
    } finally {
      await writer.close(file);
    }
    return !(await reader.namesIn(directory)).includes('new');
  } catch (error) {
    if (error instanceof StorageError) return false;
    throw error;
  } finally {
    await writer.remove(path).catch(ignoreError);
    await writer.removeIfEmpty(directory).catch(ignoreError);
  }
}
