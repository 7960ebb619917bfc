import { nameStep } from '../../base/audience.js';
import { systemClock } from '../../base/clock.js';
import { MARKER, readIdentity } from '../folder/identity-marker.js';
import { setUpFolder, type FolderFacts, type ReadyFolder } from '../folder/set-up-folder.js';
import { TimeoutError, withIdleTimeout } from '../idle-timeout.js';
import { StorageError } from '../storage-error.js';
import { listingWarnings } from './listing-trial.js';
import { parseSftpAddress } from './sftp-address.js';
import { SftpConnections } from './sftp-connections.js';
import { SftpIo } from './sftp-io.js';
import type { SftpServerOptions } from './sftp-server.js';

const INSPECT_TIMEOUT_MS = 15_000;
/** Setting up takes some 50 round trips, and may have to wake a disk. */
const SETUP_TIMEOUT_MS = 120_000;

type Login = Pick<SftpServerOptions, 'url' | 'sshConfig'>;

export function inspectSftpFolder(login: Login): Promise<FolderFacts & { exists: boolean }> {
  return withFolder(login, INSPECT_TIMEOUT_MS, async (io) => {
    const [identity, space, folder] = await Promise.all([
      readIdentity(io),
      io.space(),
      io.run((session) => session.stat(io.absolute('.'))),
    ]);
    return { identity, totalBytes: space?.totalBytes, exists: folder !== undefined };
  });
}

/** Creates, tries and marks a folder on an SFTP server. It warns of what is weak there. */
export function setUpSftpFolder(login: Login): Promise<ReadyFolder> {
  return withFolder(login, SETUP_TIMEOUT_MS, async (io) => {
    await io.createRoot();
    const { identity, warnings } = await setUpFolder(io);
    const totalBytes = (await io.space())?.totalBytes;
    // A read-only server hides the extensions for writing, and one warning says enough.
    if (warnings.length > 0) return { identity, totalBytes, warnings };
    const weaknesses = await weaknessesOf(io, totalBytes);
    const stale = await withFolder(login, SETUP_TIMEOUT_MS, (other) => listingWarnings(io, other));
    return { identity, totalBytes, warnings: [...weaknesses, ...stale] };
  });
}

function weaknessesOf(io: SftpIo, totalBytes: number | undefined): Promise<string[]> {
  return io.run((session) => {
    const weaknesses = [
      !session.has('fsync') &&
        'cannot sync files (fsync@openssh.com). A power cut there can lose or spoil what it has ' +
          `just confirmed, so run ${nameStep('repair --all --verify', 'health.repairAll() with "verify"')} ` +
          'after one. Large files are slower.',
      session.has('fsync') &&
        !io.syncsDirectories &&
        'cannot sync directories. A power cut there can lose what it has just confirmed, so run ' +
          `${nameStep('repair --all', 'health.repairAll()')} after one.`,
      !session.has('rename') &&
        'has no atomic rename (posix-rename@openssh.com). A crash there can leave stray files in ' +
          'shares/incoming.',
      totalBytes === undefined &&
        'does not report its free space (statvfs@openssh.com). A full disk there shows only as ' +
          'failed writes.',
    ];
    return Promise.resolve(weaknesses.flatMap((text) => (text ? `${io.root} ${text}` : [])));
  });
}

async function withFolder<T>(
  { url, sshConfig }: Login,
  timeoutMs: number,
  work: (io: SftpIo) => Promise<T>,
): Promise<T> {
  const address = parseSftpAddress(url);
  const connections = new SftpConnections({ address, sshConfig, clock: systemClock });
  const io = new SftpIo(connections, address, MARKER);
  try {
    return await withIdleTimeout({ clock: systemClock, timeoutMs }, () => work(io));
  } catch (error) {
    if (!(error instanceof TimeoutError)) throw error;
    throw new StorageError('transient', `${address.host} did not answer in ${timeoutMs / 1000} s.`);
  } finally {
    await connections.close();
  }
}
