// When this process runs out of descriptors, every back end must let its caller see that.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { resourceLimitError } from '../../src/errors.js';
import { newCall } from '../../src/testing/conformance/share-fixture.js';
import { intercept, newFolder, scratch } from './folder/fixture.js';
import { startStandIn } from './tahoe/stand-in.js';

const REQUESTS = {
  describe: (trial) => trial.server.describe(newCall()),
  list: (trial) => trial.list(),
  allocate: (trial) => trial.allocate(3),
  probe: (trial) => trial.probe(1),
  append: (trial) => trial.append(2, 0),
  read: (trial) => trial.read(0, 0, 100),
  abort: (trial) => trial.abort(1),
};

test.each(Object.entries(REQUESTS))(
  'a folder never blames its disk for EMFILE in any system call of %s',
  async (_, request) => {
    for (let failing = 0; ; failing++) {
      const { trial } = await newFolder();
      await trial.store(0);
      await trial.allocate(1, 2);
      let calls = 0;
      const restore = intercept((name, args, proceed) =>
        name !== 'close' && calls++ === failing
          ? Promise.reject(Object.assign(new Error(`EMFILE: ${name}`), { code: 'EMFILE' }))
          : proceed(),
      );
      const error = await request(trial).then(
        () => undefined,
        (thrown) => thrown,
      );
      restore();
      if (calls <= failing) return expect(failing).toBeGreaterThan(0);
      expect(resourceLimitError(error)?.code, `call ${failing}: ${error}`).toBe('RESOURCE_LIMIT');
      expect(error.message).not.toMatch(/disk|offline/);
    }
  },
);

test('a socket or an AWS profile that cannot be opened is a resource limit', async () => {
  const standIn = await startStandIn();
  onTestFinished(() => standIn.stop());
  const credentials = join(scratch(), 'credentials');
  writeFileSync(credentials, '[backup]\naws_access_key_id = id\naws_secret_access_key = key\n');
  const bucket = `s3://bucket?endpoint=https://127.0.0.1:${new URL(standIn.url).port}`;
  const servers = {
    tahoe: standIn.url,
    s3: `${bucket}&accessKeyEnv=KEY&secretKeyEnv=KEY`,
    profile: `${bucket}&profile=backup`,
  };
  const env = {
    PATH: process.env.PATH,
    KEY: 'key',
    AWS_SHARED_CREDENTIALS_FILE: credentials,
    AWS_CONFIG_FILE: credentials,
  };
  const program = [process.execPath, 'test/storage/no-descriptors.js', JSON.stringify(servers)];

  const { stdout } = await promisify(execFile)(
    'sh',
    ['-c', 'ulimit -n 256 && exec "$@"', 'sh', ...program],
    { env },
  );

  const limit = expect.stringMatching(/^RESOURCE_LIMIT: .*ulimit -n/);
  expect(JSON.parse(stdout)).toEqual({ tahoe: limit, s3: limit, profile: limit });
  expect(standIn.connections).toBe(0);
});
