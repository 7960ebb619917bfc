import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { installTahoePython } from '../../support/tahoe-install.js';

test('the servers run the release of Twisted that was asked for', async () => {
  const python = await installTahoePython();
  const version = execFileSync(python, ['-c', 'import twisted; print(twisted.__version__)']);
  expect(String(version).trim()).toBe(process.env.TWISTED ?? '24.11.0');
});
