import type { UploadContext } from './context.js';
import {
  blockWrites,
  holdsOrReserves,
  isWritable,
  liveReservations,
  type ServerView,
} from './server-view.js';

/** A server lags if its peers are more than this many times faster. */
const LAG_FACTOR = 16;
/** Resending a slow server's shares elsewhere must be this many times faster than waiting. */
const MIN_RESTART_SPEEDUP = 4;
/** A lagging server that is faster than this is dropped only if a spare server can replace it. */
const TRICKLE_BYTES_PER_SECOND = 32 * 1024;
/**
 * A peer's measured speed is ignored after this many time-outs, because the link may have changed.
 */
const MAX_SPEED_AGE_TIMEOUTS = 4;

/**
 * Records the speed of a write, and drops a server that has lagged for a whole time-out. Only
 * servers of the same kind are compared, so a bucket is not blamed for being slower than a disk,
 * and no server is blamed when all are slow.
 */
export function recordSpeed(
  context: UploadContext,
  server: ServerView,
  write: { readonly bytes: number; readonly latencyMs: number },
): ServerView {
  const { timeoutMs } = context.terms;
  const bytesPerSecond = Math.ceil((write.bytes * 1000) / Math.max(1, write.latencyMs));
  const peers = peerSpeed(context, server, context.now - write.latencyMs);
  const lags = bytesPerSecond * LAG_FACTOR < peers;
  const laggingMs = lags ? (server.speed?.laggingMs ?? 0) + write.latencyMs : 0;
  const timed = { ...server, speed: { bytesPerSecond, measuredAt: context.now, laggingMs } };
  if (laggingMs < timeoutMs || server.tolerated) return timed;

  const leftBytes = Math.max(
    0,
    ...liveReservations(server).map((s) => context.shareBytes - s.offset),
  );
  const leftMs = (leftBytes * 1000) / bytesPerSecond;
  const restartMs = (context.shareBytes * 1000) / peers;
  const replaceable =
    bytesPerSecond < TRICKLE_BYTES_PER_SECOND ||
    context.servers.some((other) => isWritable(other) && !holdsOrReserves(other));
  if (!replaceable || leftMs < Math.max(timeoutMs, restartMs * MIN_RESTART_SPEEDUP)) return timed;

  const message = `it took ${bytesPerSecond} bytes a second while others took ${peers}`;
  return blockWrites(timed, {
    condition: 'slow',
    message,
    isPermanent: false,
    dropsReservations: true,
  });
}

/** The median recent speed of the other servers of the same kind, or 0 if there is none. */
function peerSpeed(context: UploadContext, server: ServerView, time: number): number {
  const since = time - MAX_SPEED_AGE_TIMEOUTS * context.terms.timeoutMs;
  const speeds: number[] = [];
  for (const { id, kind, speed } of context.servers) {
    if (id !== server.id && kind === server.kind && speed && speed.measuredAt >= since) {
      speeds.push(speed.bytesPerSecond);
    }
  }
  return speeds.sort((a, b) => a - b)[speeds.length >> 1] ?? 0;
}
