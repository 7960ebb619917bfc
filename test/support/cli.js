// Runs the built `waybill` command as a real process.
import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const BIN = fileURLToPath(new URL('../../dist/bin/waybill.js', import.meta.url));

/**
 * Starts the command. `done` resolves to `{ code, signal, stdout, stderr, bytes, records }`, where
 * `bytes` is standard output undecoded and `records` is its lines as JSON.
 *
 * @param {string[]} args
 * @param {{ home?: string, cwd?: string, env?: object, input?: string | Uint8Array | null,
 *   nodeArgs?: string[] }} [options] An `input` of null leaves standard input open.
 */
export function startCli(args, { home, cwd, env, input = '', nodeArgs = [] } = {}) {
  const child = spawn(process.execPath, [...nodeArgs, BIN, ...args], {
    cwd,
    env: { ...process.env, ...(home && { WAYBILL_HOME: home }), ...env },
  });
  const out = [];
  const err = [];
  child.stdout.on('data', (chunk) => out.push(chunk));
  child.stderr.on('data', (chunk) => err.push(chunk));
  child.stdin.on('error', () => undefined);
  if (input !== null) child.stdin.end(input);
  const done = new Promise((resolve, reject) => {
    child.on('error', reject);
    child.on('close', (code, signal) => resolve(outcomeOf(code, out, err, signal)));
  });
  return { child, done };
}

/** Runs the command to its end. */
export function runCli(args, options) {
  return startCli(args, options).done;
}

export function outcomeOf(code, out, err, signal = null) {
  const bytes = Buffer.concat(out);
  return {
    code,
    signal,
    bytes,
    stdout: bytes.toString(),
    stderr: Buffer.concat(err).toString(),
    get records() {
      const lines = this.stdout.split('\n').slice(0, -1);
      return lines.map((line) => JSON.parse(line));
    },
  };
}
