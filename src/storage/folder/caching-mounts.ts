import { readFile, realpath } from 'node:fs/promises';
import { ignoreError } from '../../base/ignore-error.js';
import { RCLONE_OPTIONS, staleListingWarning } from './stale-listings.js';

interface Mount {
  readonly point: string;
  readonly type: string;
  readonly options: readonly string[];
}

/** A file system that caches listings unless it is told not to. */
interface CachingFileSystem {
  readonly name: string;
  readonly types: readonly string[];
  readonly remedy: string;
  /** Absent where the mount table does not show the options that matter. */
  readonly isUncached?: (options: readonly string[]) => boolean;
}

const FILE_SYSTEMS: readonly CachingFileSystem[] = [
  {
    name: 'rclone',
    types: ['fuse.rclone'],
    // No option cures a mount: it uploads a file only after `close` has returned.
    remedy: `use "rclone serve sftp ${RCLONE_OPTIONS}" instead`,
  },
  {
    name: 'NFS',
    types: ['nfs', 'nfs4'],
    remedy: 'mount it with actimeo=0',
    isUncached: (options) => options.includes('noac') || options.includes('acdirmax=0'),
  },
  {
    name: 'SMB',
    types: ['cifs', 'smb3'],
    remedy: 'mount it with actimeo=0,nohandlecache',
    isUncached: (options) => options.includes('actimeo=0') && options.includes('nohandlecache'),
  },
  {
    name: 'SSHFS',
    types: ['fuse.sshfs'],
    remedy: 'add it by its sftp:// URL instead',
  },
];

/** Warns if a folder is on a mount that caches listings. Only Linux has the table that tells. */
export async function cachingMountWarnings(root: string): Promise<string[]> {
  const table = await readFile('/proc/self/mounts', 'utf8').catch(ignoreError);
  const path = await realpath(root).catch(ignoreError);
  return table && path ? warningsFromMountTable(table, path) : [];
}

/** `table` has the format of `/proc/self/mounts`, and `path` has no symbolic link. */
export function warningsFromMountTable(table: string, path: string): string[] {
  const mount = parseMounts(table)
    .filter(({ point }) => point === '/' || `${path}/`.startsWith(`${point}/`))
    .sort((a, b) => a.point.length - b.point.length)
    .at(-1);
  const system = FILE_SYSTEMS.find(({ types }) => mount && types.includes(mount.type));
  if (!mount || !system || system.isUncached?.(mount.options)) return [];
  return [
    staleListingWarning(
      `${path} is on an ${system.name} mount, which caches listings by default.`,
      `Unless every home uses this same mount, ${system.remedy}.`,
    ),
  ];
}

function parseMounts(table: string): Mount[] {
  return table.split('\n').flatMap((line) => {
    const [, point, type, options] = line.split(' ');
    if (!point || !type || !options) return [];
    return [{ point: unescapeOctal(point), type, options: options.split(',') }];
  });
}

/** The table has `\040` for a space, and the like for a tab, a newline and a backslash. */
function unescapeOctal(text: string): string {
  return text.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(parseInt(code, 8)));
}
