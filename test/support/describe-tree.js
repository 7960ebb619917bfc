import { createHash } from 'node:crypto';
import { lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';

/**
 * All that a restore must keep of a directory, by path: type and mode, time to the microsecond,
 * and content or target. Names have one character a byte.
 */
export function describeTree(directory) {
  const entries = {};
  const visit = (path) => {
    const location = Buffer.concat([Buffer.from(`${directory}/`), Buffer.from(path, 'latin1')]);
    const stats = lstatSync(location, { bigint: true });
    const content = stats.isFile()
      ? createHash('sha256').update(readFileSync(location)).digest('hex')
      : stats.isSymbolicLink() && readlinkSync(location, 'latin1');
    entries[path] = `${stats.mode.toString(8)} ${stats.mtimeNs / 1000n} ${content}`;
    if (!stats.isDirectory()) return;
    for (const name of readdirSync(location, 'latin1')) visit(`${path}/${name}`);
  };
  visit('.');
  return entries;
}
