// Uses up this process's descriptors, asks each server for a listing, and prints each error.
import { openSync } from 'node:fs';
import { systemClock } from '../../dist/src/base/clock.js';
import { openServers } from '../../dist/src/config/open-servers.js';
import { requestOnce } from '../../dist/src/storage/retry.js';

const opened = [];
for (const [name, url] of Object.entries(JSON.parse(process.argv[2]))) {
  const [{ storage }] = (await openServers([url])).servers;
  opened.push({ name, storage });
}
// Node opens standard output on first use.
const { stdout } = process;
try {
  for (;;) openSync('/dev/null', 'r');
} catch (error) {
  if (error.code !== 'EMFILE') throw error;
}

const errors = {};
for (const { name, storage } of opened) {
  const limits = { clock: systemClock, timeoutMs: 30_000 };
  errors[name] = await requestOnce(limits, (call) => storage.list('a'.repeat(26), call)).then(
    () => 'none',
    ({ code, message }) => `${code}: ${message}`,
  );
  await storage.close();
}
stdout.write(JSON.stringify(errors));
