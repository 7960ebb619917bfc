import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';

import { expect, onTestFinished } from 'vitest';
import { BIN } from '../../support/cli.js';

/** Set SEED to try other points of death. */
export const SEED = process.env.SEED ?? '1';

/** So many numbers in [0, 1), ascending, drawn from the seed and a name. */
export function fractions(name, count) {
  const draw = (_, at) => createHash('sha256').update(`${SEED} ${name} ${at}`).digest();
  return Array.from({ length: count }, draw)
    .map((digest) => digest.readUInt32BE() / 2 ** 32)
    .sort((a, b) => a - b);
}

/** Runs the built command. `ended` gives its last line of JSON, or undefined if it was killed. */
export function startCli(args, env = {}) {
  const child = spawn(process.execPath, [BIN, ...args, '--json'], {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const kill = () => void child.kill('SIGKILL');
  onTestFinished(kill);
  const ended = Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]).then(
    ([output, errors, [code, signal]]) => {
      if (signal === 'SIGKILL') return undefined;
      expect(code, output + errors).toBe(0);
      return JSON.parse(output.trim().split('\n').at(-1));
    },
  );
  return { kill, ended };
}

/** The writes among some taps' exchanges, as far as each has arrived: `{ share, begin, end }`. */
export function writesIn(exchanges) {
  return exchanges
    .filter(({ method }) => method === 'PATCH')
    .map(({ path, range, bodyBytes }) => {
      const begin = Number(/\d+/.exec(range)[0]);
      return { share: Number(path.split('/').at(-1)), begin, end: begin + bodyBytes };
    });
}

/** Shares are written front to back, so whatever lies below a share's furthest byte is a repeat. */
export class Tally {
  #furthest = Array(10).fill(0);

  get furthest() {
    return [...this.#furthest];
  }

  /** The distinct bytes that have arrived, if these writes are counted too. */
  distinctWith(writes) {
    const furthest = this.furthest;
    for (const { share, end } of writes) furthest[share] = Math.max(furthest[share], end);
    return sum(furthest);
  }

  /** Counts one process's writes, and returns the bytes of each share that had arrived before. */
  add(writes) {
    const repeated = this.#furthest.map(() => 0);
    for (const { share, begin, end } of writes) {
      expect(begin, 'a write that leaves no hole').toBeLessThanOrEqual(this.#furthest[share]);
      repeated[share] += Math.min(end, this.#furthest[share]) - begin;
      this.#furthest[share] = Math.max(this.#furthest[share], end);
    }
    return repeated;
  }
}

export function sum(numbers) {
  return numbers.reduce((total, number) => total + number, 0);
}
