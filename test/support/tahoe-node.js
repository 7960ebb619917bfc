import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

const START_MS = 300_000;
const LOG_CHARACTERS = 8000;

/** One `tahoe run` process and its directory. */
export class TahoeNode {
  #command;
  #kind;
  #child;
  #retired = false;

  /** `kind` is `introducer` or `client`; a storage server is a client with storage enabled. */
  constructor(command, kind, nodeDir) {
    this.#command = command;
    this.#kind = kind;
    this.nodeDir = nodeDir;
  }

  /** Writes what `tahoe create-node` would, without its second of start-up. */
  async create(sections) {
    await mkdir(join(this.nodeDir, 'private'), { recursive: true, mode: 0o700 });
    await writeFile(join(this.nodeDir, `tahoe-${this.#kind}.tac`), '');
    const lines = Object.entries(sections).flatMap(([name, settings]) => [
      `[${name}]`,
      ...Object.entries(settings).map(([key, value]) => `${key} = ${value}`),
      '',
    ]);
    await writeFile(join(this.nodeDir, 'tahoe.cfg'), lines.join('\n'));
  }

  /** Undefined while it is not running. */
  get pid() {
    const child = this.#child;
    return child?.exitCode === null && child.signalCode === null ? child.pid : undefined;
  }

  /** Resolves once it listens. It exits when its standard input closes, as when we die. */
  async start() {
    if (this.#retired) throw new Error(`The grid of ${this.nodeDir} has been stopped.`);
    if (this.pid !== undefined) return;
    const child = spawn(this.#command, ['run', this.nodeDir], {
      env: { ...process.env, PYTHONUNBUFFERED: '1' },
    });
    this.#child = child;
    let log = '';
    let running = false;
    const note = (text) => {
      running ||= (log + text).includes(`${this.#kind} running`);
      log = (log + text).slice(-LOG_CHARACTERS);
    };
    child.stdout.on('data', note);
    child.stderr.on('data', note);
    child.on('error', note);
    await until(`${this.nodeDir} to start`, () => {
      if (this.pid === undefined) throw new Error(`${this.nodeDir} exited:\n${log}`);
      return running;
    });
  }

  kill() {
    return this.#end('SIGKILL');
  }

  stop() {
    return this.#end('SIGTERM');
  }

  async restart() {
    await this.kill();
    await this.start();
  }

  /** Kills it for good. */
  retire() {
    this.#retired = true;
    return this.kill();
  }

  async readText(path) {
    return (await readFile(join(this.nodeDir, path), 'utf8')).trim();
  }

  async #end(signal) {
    if (this.pid === undefined) return;
    const exited = once(this.#child, 'exit');
    this.#child.kill(signal);
    await exited;
  }
}

/** Polls a condition, for a bounded time. */
export async function until(awaited, condition) {
  const deadline = Date.now() + START_MS;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${awaited}.`);
    await delay(50);
  }
}
