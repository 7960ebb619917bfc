// node child.js MODE PATH IDENTITY: a folder's user in a process of its own.
import { folderServer } from '../../../dist/src/storage/folder/folder-server.js';
import { system } from '../../../dist/src/base/fs.js';
import { newCall, ShareFixture } from '../../../dist/src/testing/conformance/share-fixture.js';

const NOBODY = 65534;
const [mode, path, identity, storageIndex, fatalCall] = process.argv.slice(2);
const server = folderServer({ path, identity });
const secrets = { upload: Buffer.alloc(32, 7) };
const trial = new ShareFixture(server, 'large', storageIndex, secrets);

if (mode === 'unprivileged') {
  if (process.getuid() === 0) process.setuid(NOBODY);
  const { roomBytes } = await server.describe(newCall());
  console.log(JSON.stringify({ roomBytes, ...(await trial.allocate(0, 1)) }));
} else {
  let calls = 0;
  for (const name of ['write', 'rename', 'fdatasync']) {
    const real = system[name];
    system[name] = async (...args) => {
      const result = await real(...args);
      if (++calls === Number(fatalCall)) process.kill(process.pid, 'SIGKILL');
      return result;
    };
  }
  await trial.store(0);
}
