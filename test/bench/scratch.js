import { execFileSync, spawn } from 'node:child_process';
import { createCipheriv, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import {
  closeSync,
  fsyncSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  rmSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { BIN } from '../support/cli.js';

export const MIB = 2 ** 20;
export const USAGE = fileURLToPath(new URL('report-usage.cjs', import.meta.url));

/** A directory for one run, with content that no earlier run has seen. */
export class Scratch {
  directory = mkdtempSync(join(tmpdir(), 'waybill-bench-'));
  #names = 0;

  path() {
    return join(this.directory, String(this.#names++));
  }

  file(bytes) {
    const path = this.path();
    const noise = createCipheriv('aes-128-ctr', randomBytes(16), randomBytes(16));
    const file = openSync(path, 'w');
    const zeros = Buffer.alloc(MIB);
    for (let left = bytes; left > 0; left -= MIB) {
      writeSync(file, noise.update(zeros.subarray(0, left)));
    }
    fsyncSync(file);
    closeSync(file);
    return path;
  }

  tree(files, bytes) {
    const path = this.path();
    mkdirSync(path);
    for (let file = 0; file < files; file++) {
      writeFileSync(join(path, `${file}`), randomBytes(bytes));
    }
    settle();
    return path;
  }

  /** Makes a home with these arguments of `init`, or with ten folders. */
  async home(...args) {
    const home = this.path();
    const folders = () => Array.from({ length: 10 }, () => ['--folder', this.path()]).flat();
    await waybill(home, 'init', ...(args.length > 0 ? args : folders()));
    return home;
  }

  remove() {
    rmSync(this.directory, { recursive: true });
    settle();
  }
}

/** So that no measurement pays for the writes before it. */
export function settle() {
  execFileSync('sync');
}

export function waybill(home, ...args) {
  return node(BIN, '--home', home, ...args);
}

/** Runs a whole Node process, and gives its wall time, CPU time, peak memory and output. */
export async function node(...args) {
  const start = performance.now();
  const child = spawn(process.execPath, ['--require', USAGE, ...args], {
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
  });
  const outputs = Promise.all(child.stdio.slice(1).map(text));
  const [code] = await once(child, 'exit');
  const seconds = (performance.now() - start) / 1000;
  const [stdout, stderr, usage] = await outputs;
  if (code !== 0) throw new Error(`${args.join(' ')} exited with ${code}: ${stderr}`);
  return { seconds, stdout, ...JSON.parse(usage) };
}

/** Runs a function of embedded.js in a process of its own, and adds what it returns. */
export async function embedded(name, ...args) {
  const usage = await node(fileURLToPath(new URL('embedded.js', import.meta.url)), name, ...args);
  return { ...usage, ...JSON.parse(usage.stdout) };
}

export async function secondsOf(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}
