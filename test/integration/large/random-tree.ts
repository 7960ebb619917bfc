/* Makes random trees, and describes them with GNU find, stat and sha256sum. Nothing here is Waybill's. */
import { execFileSync, spawnSync } from 'node:child_process';
import { createCipheriv } from 'node:crypto';
import * as fs from 'node:fs';

const MIB = 2 ** 20;
const ENTRIES = 120;
const NAMES = ['a', 'A', 'x y', '-rf', 'two\nlines', 'é', 'e\u0301', '🌲', '%FF'].map((name) =>
  Buffer.from(name).toString('latin1'),
);
const SIZES = [0, 1, 55, 56, 4096, 9000, 70_000, 140_000];
const FILE_MODES = [0o644, 0o600, 0o444, 0o400, 0o755, 0o4755, 0o2750];
const DIRECTORY_MODES = [0o755, 0o700, 0o555, 0o500, 0o1777, 0o2775];
/** Each of these occurs at least once, and the rest are drawn from `COMMON`. */
const RARE = ['large', 'large hole', 'small hole', 'socket'];
const COMMON = ['file', 'file', 'file', 'copy', 'hard link', 'symlink', 'directory'];
const LISTEN = 'net.createServer().listen("socket", () => process.kill(process.pid, "SIGKILL"))';

const at = (path) => Buffer.from(path, 'latin1');

/** Returns how many names of files it made, and their sizes added up. */
export function plantRandomTree(root, { below, pick, chance }) {
  const bytesOf = (size) =>
    createCipheriv(
      'aes-128-ctr',
      Buffer.alloc(16, below(256)),
      Buffer.alloc(16, below(256)),
    ).update(Buffer.alloc(size));
  const directories = [root];
  const files = [`${root}/first`];
  const links = [];
  fs.mkdirSync(root);
  fs.writeFileSync(files[0], bytesOf(1000));
  const withHoles = (path, size) => {
    const descriptor = fs.openSync(at(path), 'w');
    fs.ftruncateSync(descriptor, size);
    for (let n = 0; n < 3; n++) {
      fs.writeSync(descriptor, bytesOf(5000), 0, 5000, below(size - 5000));
    }
    fs.closeSync(descriptor);
  };
  const makers = {
    file: (path) => fs.writeFileSync(at(path), bytesOf(pick(SIZES))),
    large: (path) => fs.writeFileSync(at(path), bytesOf(5 * MIB + below(6 * MIB))),
    'large hole': (path) => withHoles(path, 5 * MIB + below(6 * MIB)),
    'small hole': (path) => withHoles(path, MIB + below(MIB)),
    copy: (path) => fs.copyFileSync(files[0], at(path)),
    'hard link': (path) => fs.linkSync(at(pick(files)), at(path)),
    symlink: (path) => fs.symlinkSync(at(pick([...NAMES, '..', root, 'z'.repeat(3000)])), at(path)),
    directory: (path) => fs.mkdirSync(at(path)),
    socket(path) {
      spawnSync(process.execPath, ['-e', LISTEN], { cwd: root });
      fs.renameSync(`${root}/socket`, at(path));
    },
  };
  for (let index = 0; index < ENTRIES; index++) {
    const kind = (index % 20 === 10 && RARE[(index - 10) / 20]) || pick(COMMON);
    let path = `${pick(directories)}/${pick([...NAMES, 'caf\xe9'])}`;
    if (fs.lstatSync(at(path), { throwIfNoEntry: false })) path += index;
    makers[kind](path);
    const list = { directory: directories, symlink: links, socket: [] }[kind] ?? files;
    list.push(path);
  }

  const decorate = (path, modes) => {
    // Only root can have files of other users.
    if (process.geteuid() === 0 && chance(0.3)) fs.lchownSync(at(path), below(3), pick([0, 65534]));
    if (modes) fs.chmodSync(at(path), pick(modes));
    fs.lutimesSync(at(path), 0, pick([1, 1e9, 2.5e9]) + below(8) / 8);
  };
  for (const path of files) decorate(path, FILE_MODES);
  for (const path of links) decorate(path);
  for (const path of directories) decorate(path, DIRECTORY_MODES);
  const bytes = files.reduce((sum, path) => sum + fs.statSync(at(path)).size, 0);
  return { files: files.length, bytes };
}

/** A line for each entry but sockets, with all that a restore must give it. */
export function describeByStat(root) {
  const find = (...args) =>
    execFileSync('find', ['.', ...args], { cwd: root, encoding: 'latin1', maxBuffer: 2 ** 26 })
      .split('\0')
      .slice(0, -1);
  const stat = (format, ...tests) =>
    find(...tests, '-exec', 'stat', '--printf', `${format}\\0`, '{}', '+');
  const inodes = new Map();
  const lines = [];
  for (const line of stat('%n/%i %b %s', '-type', 'f').sort()) {
    const [, path, inode, blocks, size] = /^(.*)\/(\d+) (\d+) (\d+)$/s.exec(line);
    if (!inodes.has(inode)) inodes.set(inode, path);
    const kind = blocks * 512 < size / 4 ? 'sparse' : 'dense';
    lines.push(`${path} is ${kind}, and the same file as ${inodes.get(inode)}`);
  }
  return [
    ...lines,
    ...stat('%N %F mode %a owner %u:%g time %.9Y', '!', '-type', 's'),
    ...stat('%n size %s links %h', '-type', 'f'),
    ...find('-type', 'f', '-exec', 'sha256sum', '--zero', '{}', '+'),
  ].sort();
}
