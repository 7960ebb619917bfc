import type { UploadContext } from './context.js';
import { close, holdsOrReserves, isWritable, liveSlots, type ServerView } from './server-view.js';

/** A server lags when its peers are so many times faster. */
const LAG_FACTOR = 16;
/** Starting its shares again elsewhere must be so many times quicker than waiting for it. */
const RESTART_GAIN = 4;
/** Above this, a laggard is given up only where a spare server can take its place. */
const TRICKLE_BYTES_PER_SECOND = 32 * 1024;
/** A peer's speed is evidence for so many time-outs: the link may have changed since. */
const EVIDENCE_TIMEOUTS = 4;

/**
 * Records the speed of a write, and gives up a server that has trickled for a whole time-out.
 * Speed is judged against servers of the same kind, so that when all are slow none is blamed, and
 * a bucket is not blamed for being slower than a disk.
 */
export function noteSpeed(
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

  const leftBytes = Math.max(0, ...liveSlots(server).map((s) => context.shareBytes - s.offset));
  const leftMs = (leftBytes * 1000) / bytesPerSecond;
  const restartMs = (context.shareBytes * 1000) / peers;
  const replaceable =
    bytesPerSecond < TRICKLE_BYTES_PER_SECOND ||
    context.servers.some((other) => isWritable(other) && !holdsOrReserves(other));
  if (!replaceable || leftMs < Math.max(timeoutMs, restartMs * RESTART_GAIN)) return timed;

  const message = `it took ${bytesPerSecond} bytes a second while others took ${peers}`;
  return close(timed, { condition: 'slow', message, lasting: false, dropsSlots: true });
}

/** The median speed of the server's peers around a time, or 0. */
function peerSpeed(context: UploadContext, server: ServerView, time: number): number {
  const since = time - EVIDENCE_TIMEOUTS * context.terms.timeoutMs;
  const speeds: number[] = [];
  for (const { id, kind, speed } of context.servers) {
    if (id !== server.id && kind === server.kind && speed && speed.measuredAt >= since) {
      speeds.push(speed.bytesPerSecond);
    }
  }
  return speeds.sort((a, b) => a - b)[speeds.length >> 1] ?? 0;
}
