/*
 * Real file I/O ends at an unpredictable moment, and real files get unpredictable times. So while
 * a `FileSystemShim` is open, the reading calls of node:fs are all made synchronously, and their
 * stats come from a table. Import this before the product, which looks the functions up as it loads.
 */
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

const PATH_CALLS = ['access', 'lstat', 'readdir', 'readFile', 'readlink', 'realpath', 'stat'];
const DESCRIPTOR_CALLS = ['close', 'fstat', 'open', 'read'];

let active;

export class FileSystemShim {
  /** What a killed process never closed is closed with the shim. */
  descriptors = new Set();
  /** By real inode number. */
  #overrides = new Map();

  static open() {
    active = new FileSystemShim();
    return active;
  }

  /** From now on, the stats of this file give this time and a made-up inode number. */
  setTime(path, timeMs) {
    const stats = lstatSync(path);
    const mode = stats.isDirectory() ? 0o40755 : 0o100644;
    this.#overrides.set(stats.ino, { timeMs, mode, ino: 1 });
  }

  override(stats) {
    const override = stats && this.#overrides.get(Number(stats.ino));
    if (!override) return stats;
    const number = typeof stats.ino === 'bigint' ? BigInt : Number;
    stats.ino = number(override.ino);
    stats.uid = stats.gid = number(0);
    stats.mode = number(override.mode);
    stats.mtimeMs = stats.ctimeMs = number(override.timeMs);
    if (number === BigInt) stats.mtimeNs = stats.ctimeNs = stats.mtimeMs * 1_000_000n;
    return stats;
  }

  close() {
    for (const descriptor of this.descriptors) fs.closeSync(descriptor);
    active = undefined;
  }
}

/** A proxy keeps the function's properties, such as those that `promisify` reads. */
function replace(module, name, substitute) {
  module[name] = new Proxy(module[name], {
    apply: (real, _, args) => (active ? substitute(args, real) : real(...args)),
  });
}

function fileHandle(fd) {
  return {
    fd,
    stat: async (options) => fs.fstatSync(fd, options),
    read: async (buffer, ...range) => ({ buffer, bytesRead: fs.readSync(fd, buffer, ...range) }),
    close: async () => fs.closeSync(fd),
  };
}

const { lstatSync } = fs;
for (const name of ['statSync', 'lstatSync', 'fstatSync']) {
  replace(fs, name, (args, real) => active.override(real(...args)));
}
// Like the asynchronous calls, the native one takes paths that are not text.
replace(fs, 'realpathSync', (args, real) => real.native(...args));
replace(fs, 'openSync', (args, real) => {
  const descriptor = real(...args);
  active.descriptors.add(descriptor);
  return descriptor;
});
replace(fs, 'closeSync', ([descriptor], real) => {
  active.descriptors.delete(descriptor);
  real(descriptor);
});
for (const name of [...PATH_CALLS, ...DESCRIPTOR_CALLS]) {
  replace(fs, name, (args) => {
    const callback = args.pop();
    const call = async () => fs[`${name}Sync`](...args);
    void call().then((result) => callback(null, result, args[1]), callback);
  });
}
for (const name of PATH_CALLS) {
  replace(fs.promises, name, async (args) => fs[`${name}Sync`](...args));
}
replace(fs.promises, 'open', async (args) => fileHandle(fs.openSync(...args)));
syncBuiltinESMExports();
