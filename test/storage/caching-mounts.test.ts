import { expect, test } from 'vitest';
import { warningsFromMountTable } from '../../src/storage/folder/caching-mounts.js';

const TABLE = String.raw`/dev/sda1 / ext4 rw,relatime 0 0
drive: /mnt/my\040drive fuse.rclone rw,nosuid,nodev 0 0
nas:/a /mnt/nfs nfs4 rw,vers=4.2,hard 0 0
/dev/sdb1 /mnt/nfs/usb ext4 rw 0 0
nas:/b /mnt/fresh nfs4 rw,acregmin=0,acregmax=0,acdirmin=0,acdirmax=0 0 0
systemd-1 /mnt/smb autofs rw 0 0
//nas/a /mnt/smb cifs rw,actimeo=1 0 0
//nas/b /mnt/fresh-smb cifs rw,nohandlecache,actimeo=0 0 0
me@nas: /mnt/ssh fuse.sshfs rw 0 0
`;

test.each([
  ['/mnt/my drive/waybill', '--vfs-write-back 0 --dir-cache-time 1ms'],
  ['/mnt/nfs', 'actimeo=0'],
  ['/mnt/smb/waybill', 'actimeo=0,nohandlecache'],
  ['/mnt/ssh/waybill', 'sftp://'],
])('%s gets a warning that names %s', (path, remedy) => {
  expect(warningsFromMountTable(TABLE, path)).toEqual([expect.stringContaining(remedy)]);
});

test.each(['/srv/waybill', '/mnt/nfs2', '/mnt/nfs/usb/a', '/mnt/fresh/a', '/mnt/fresh-smb/a'])(
  '%s gets no warning',
  (path) => expect(warningsFromMountTable(TABLE, path)).toEqual([]),
);
