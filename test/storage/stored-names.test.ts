import { expect, test } from 'vitest';
import { keyOf } from '../../src/storage/folder/partial-name.js';
import { deriveServerSecrets } from '../../src/storage/server-secrets.js';

test('the secrets that servers keep, and the names of partial shares, never change', () => {
  const storageIndex = 'a'.repeat(26);
  const secrets = deriveServerSecrets(Buffer.alloc(32, 1), storageIndex, { identity: 'disk' });
  const key = keyOf({ storageIndex, share: 3, shareBytes: 5000, secrets });
  const spelt = Object.values({ ...secrets }).map((bytes) => Buffer.from(bytes).toString('base64'));
  expect([key, ...spelt]).toEqual([
    'aaaaaaaaaaaaaaaaaaaaaaaaaa.3.a4fc27a14c5799ab517246f4',
    'w1xLGT9oWrIxUdP3UEEjeZHoi8gKNTIhg+AdvqoKGf0=',
    '1pKheOTDH89P6LHqCMzwR8kCfIojLhZtSj41tOnWk4o=',
    '5hqCPK03HFeZnmy5JDor1y8WfOtTV89IX5bznQc4/iA=',
  ]);
});
