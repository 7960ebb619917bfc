import { join } from 'node:path';
import { describe, test } from 'vitest';
import { markFolder } from '../../../src/storage/folder/folder-marker.js';
import { sftpServer } from '../../../src/storage/sftp/sftp-server.js';
import { conformanceCases } from '../../../src/testing/index.js';
import { NO_EXTENSIONS } from '../../support/sshd.js';
import { useSshd } from './fixture.js';

describe.each([
  ['OpenSSH', undefined],
  ['a server without extensions', NO_EXTENSIONS],
])('%s', (_, subsystem) => {
  const sshd = useSshd({ subsystem });
  const cases = conformanceCases({
    async connect() {
      const path = join(sshd.directory, 'disk');
      const identity = await markFolder(path);
      return sftpServer({ url: sshd.url(path), identity, sshConfig: sshd.sshConfig });
    },
    discardRemoves: true,
    seesForeignPartials: false,
    reservesSmallShares: true,
  });
  for (const { name, run } of cases) test.concurrent(name, run);
});
