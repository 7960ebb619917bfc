import { system } from '../../base/fs.js';
import { ignoreError } from '../../base/ignore-error.js';
import { StorageError } from '../storage-error.js';
import { cachingMountWarnings } from './caching-mounts.js';
import { createFolder, readFolderIdentity, unusable } from './folder-marker.js';
import { MARKER } from './identity-marker.js';
import { LocalIo } from './local-io.js';
import { setUpFolder, type FolderFacts, type ReadyFolder } from './set-up-folder.js';

/** FAT, as Linux's statfs names it. */
const FAT = 0x4d44;

export async function inspectLocalFolder(root: string): Promise<FolderFacts> {
  return { identity: await readFolderIdentity(root), ...(await diskOf(root)) };
}

/** Creates, tries and marks a folder of this machine. */
export async function setUpLocalFolder(root: string): Promise<ReadyFolder> {
  if ((await readFolderIdentity(root)) === undefined) await createFolder(root);
  const io = new LocalIo({ root, marker: MARKER });
  const { identity, warnings } = await setUpFolder(io).catch((error: unknown) => {
    throw error instanceof StorageError ? unusable(root, error.cause ?? error) : error;
  });
  const { totalBytes, isFat } = await diskOf(root);
  const limits = isFat ? [`${root} is on a FAT disk, which holds no share of 4 GiB or more.`] : [];
  const stale = await cachingMountWarnings(root);
  return { identity, totalBytes, warnings: [...warnings, ...limits, ...stale] };
}

async function diskOf(root: string) {
  const disk = await system.statfs(root).catch(ignoreError);
  return {
    totalBytes: disk && disk.blocks > 0 ? disk.blocks * disk.bsize : undefined,
    isFat: process.platform === 'linux' && disk?.type === FAT,
  };
}
