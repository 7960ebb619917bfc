import type { ErrorCode } from '../index.js';

/** Every code that the command exits with. Scripts depend on them. */
export const EXIT = {
  done: 0,
  failed: 1,
  usage: 2,
  someFailed: 3,
  unhealthy: 4,
  paused: 5,
  interrupted: 130,
} as const;

export type ExitCode = (typeof EXIT)[keyof typeof EXIT];

export const EXIT_MEANINGS: Record<ExitCode, string> = {
  0: 'done',
  1: 'failed',
  2: 'bad usage or configuration',
  3: 'some files failed',
  4: 'unhappy or unhealthy',
  5: 'paused: run it again later',
  130: 'interrupted',
};

const BY_ERROR: Partial<Record<ErrorCode, ExitCode>> = {
  INVALID_ARGUMENT: EXIT.usage,
  INVALID_CONFIG: EXIT.usage,
  INVALID_CAP: EXIT.usage,
  INVALID_KEY: EXIT.usage,
  UNSUPPORTED: EXIT.usage,
  EMPTY_GRID: EXIT.usage,
  UNHAPPY: EXIT.unhealthy,
  PAUSED: EXIT.paused,
  ABORTED: EXIT.interrupted,
};

export function exitCodeOf(error: { readonly code: ErrorCode } | null): ExitCode {
  return error ? (BY_ERROR[error.code] ?? EXIT.failed) : EXIT.done;
}

/**
 * The exit code for many files: their common code, else `paused` if none failed, else `someFailed`.
 */
export function exitCodeOfAll(codes: Iterable<ExitCode>): ExitCode {
  const distinct = new Set(codes);
  const [first = EXIT.done] = distinct;
  if (distinct.size <= 1) return first;
  const isOnlyPaused = [...distinct].every((code) => code === EXIT.done || code === EXIT.paused);
  return isOnlyPaused ? EXIT.paused : EXIT.someFailed;
}
