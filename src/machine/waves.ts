import { isPlanned, type UploadContext, type Waves } from './context.js';
import { liveReservations, type ServerView, type ShareReservation } from './server-view.js';

/** The rate is measured for this long before the wave size is chosen. */
const MEASURE_MS = 5_000;
/** The target duration of a wave. A long interruption loses at most this much sending. */
const WAVE_MS = 5 * 60_000;
/** Two shares at a time keep the link busy while one waits for an answer. */
const MIN_MEASURED_WAVE = 2;

export interface ActiveShare {
  readonly server: ServerView;
  readonly reservation: ShareReservation;
}

/** The shares to send now. If there are too many, those with the most bytes sent go first. */
export function currentWave(context: UploadContext): ActiveShare[] {
  const streams = context.servers.flatMap((server) =>
    server.outage
      ? []
      : liveReservations(server)
          .filter(
            (reservation) =>
              reservation.status === 'open' && isPlanned(context, server.id, reservation.share),
          )
          .map((reservation) => ({ server, reservation })),
  );
  const { wave } = context.terms;
  const { size, ceiling } = context.waves;
  let permits = wave === 'auto' ? Math.min(size ?? Infinity, ceiling ?? Infinity) : wave;
  if (streams.length <= permits) return streams;
  return streams
    .sort((a, b) => b.reservation.offset - a.reservation.offset)
    .filter(({ server }) => (wave === 'auto' && !expiresPartials(server)) || permits-- > 0);
}

/** Counts a write towards the rate, and chooses the size of a wave once that is known. */
export function recordSent(
  context: UploadContext,
  server: ServerView,
  write: { readonly bytes: number; readonly latencyMs: number },
): UploadContext {
  if (!expiresPartials(server) || context.waves.size !== null) return context;
  const measuredBytes = context.waves.measuredBytes + write.bytes;
  const measuredMs = context.waves.measuredMs + Math.max(1, write.latencyMs);
  const waves = { ...context.waves, measuredBytes, measuredMs };
  if (context.now - waves.measuredSince < MEASURE_MS) return { ...context, waves };

  // The finished writes are taken as typical of all. The size is chosen only once, because a
  // smaller wave may lower the rate, which would shrink the wave again.
  const streams = currentWave(context).filter((stream) => expiresPartials(stream.server)).length;
  const bytesPerWave = (measuredBytes / measuredMs) * streams * WAVE_MS;
  const size = Math.max(MIN_MEASURED_WAVE, Math.floor(bytesPerWave / context.shareBytes));
  return { ...context, waves: { ...waves, size } };
}

/**
 * Records a partial share that expired. If an interruption lost over half of the partial bytes, the
 * machine is online for less time than a wave takes. Waves are then limited to half of the bytes
 * that were in progress.
 */
export function recordLoss(context: UploadContext, bytes: number): UploadContext {
  const { waves } = context;
  const lostBytes = waves.lostBytes + bytes;
  const wasted = waves.carriedBytes > 0 && lostBytes > waves.carriedBytes / 2;
  const ceiling = wasted
    ? Math.max(1, Math.floor(waves.carriedBytes / context.shareBytes / 2))
    : waves.ceiling;
  return { ...context, waves: { ...waves, lostBytes, ceiling } };
}

export function wavesAfterResume({ servers, waves }: UploadContext): Waves {
  const reservations = servers.filter(expiresPartials).flatMap(liveReservations);
  const carriedBytes = reservations.reduce((sum, reservation) => sum + reservation.offset, 0);
  return { ...waves, measuredBytes: 0, measuredMs: 0, size: null, carriedBytes, lostBytes: 0 };
}

function expiresPartials(server: ServerView): boolean {
  return server.partialIdleMs !== undefined;
}
