#!/usr/bin/env node
import { monotonicMs, systemClock } from '../base/clock.js';
import { EXIT } from './exit-codes.js';
import { run } from './run.js';

/**
 * A second signal within this time is ignored. Launchers such as npx forward Ctrl-C to a child that
 * already got it.
 */
const REPEAT_SIGNAL_MS = 500;
/** The process exits this long after a signal, even if a hung mount keeps it from pausing. */
const MAX_PAUSE_MS = 15_000;

const interruption = new AbortController();
let interruptedAt = Infinity;

/** The first signal pauses uploads. A second exits at once, which they survive like any crash. */
function interrupt(): void {
  if (monotonicMs() - interruptedAt > REPEAT_SIGNAL_MS) process.exit(EXIT.interrupted);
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
// Exit explicitly, because a stalled standard input or a hung mount could keep the process alive.
process.exit(code);
