#!/usr/bin/env node
import { monotonicMs, systemClock } from '../base/clock.js';
import { EXIT } from './exit-codes.js';
import { run } from './run.js';

/** A launcher such as npx passes on the Ctrl-C that its child has had already. */
const ECHO_MS = 500;
/** Only something like a hung mount makes a pause take this long. */
const MAX_PAUSE_MS = 15_000;

const interruption = new AbortController();
let interruptedAt = Infinity;

/** The first signal pauses. A second leaves at once, which an upload survives like any crash. */
function interrupt(): void {
  if (monotonicMs() - interruptedAt > ECHO_MS) process.exit(EXIT.interrupted);
  interruptedAt = Math.min(interruptedAt, monotonicMs());
  interruption.abort();
  systemClock.after(MAX_PAUSE_MS, () => process.exit(EXIT.interrupted));
}

process.on('SIGINT', interrupt).on('SIGTERM', interrupt);

const code = await run(process.argv.slice(2), {
  stdin: () => process.stdin,
  stdout: process.stdout,
  stderr: process.stderr,
  env: process.env,
  signal: interruption.signal,
});
// All is written and closed. A stalled standard input or a hung mount must not keep us here.
process.exit(code);
