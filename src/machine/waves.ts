import { isPlanned, type UploadContext, type Waves } from './context.js';
import { liveSlots, type ServerView, type ShareReservation } from './server-view.js';

/** The rate is measured over so long before a wave's size is chosen. */
const MEASURE_MS = 5_000;
/** A wave should take no longer: this much sending is what a long break can cost. */
const WAVE_MS = 5 * 60_000;
/** Two at a time keep the link busy while one waits for an answer. */
const MIN_MEASURED_WAVE = 2;

export interface Stream {
  readonly server: ServerView;
  readonly slot: ShareReservation;
}

/** The shares that should be advancing now. A wave takes those that are furthest on. */
export function currentWave(context: UploadContext): Stream[] {
  const streams = context.servers.flatMap((server) =>
    server.outage
      ? []
      : liveSlots(server)
          .filter((slot) => slot.status === 'open' && isPlanned(context, server.id, slot.share))
          .map((slot) => ({ server, slot })),
  );
  const { wave } = context.terms;
  const { size, ceiling } = context.waves;
  let places = wave === 'auto' ? Math.min(size ?? Infinity, ceiling ?? Infinity) : wave;
  if (streams.length <= places) return streams;
  return streams
    .sort((a, b) => b.slot.offset - a.slot.offset)
    .filter(({ server }) => (wave === 'auto' && !expires(server)) || places-- > 0);
}

/** Counts a write towards the rate, and chooses the size of a wave once that is known. */
export function noteSent(
  context: UploadContext,
  server: ServerView,
  write: { readonly bytes: number; readonly latencyMs: number },
): UploadContext {
  if (!expires(server) || context.waves.size !== null) return context;
  const measuredBytes = context.waves.measuredBytes + write.bytes;
  const measuredMs = context.waves.measuredMs + Math.max(1, write.latencyMs);
  const waves = { ...context.waves, measuredBytes, measuredMs };
  if (context.now - waves.measuredSince < MEASURE_MS) return { ...context, waves };

  // The writes that have ended stand for those that have not. The size is chosen only once,
  // because a smaller wave may lower the rate, which would shrink it again.
  const streams = currentWave(context).filter((stream) => expires(stream.server)).length;
  const bytesPerWave = (measuredBytes / measuredMs) * streams * WAVE_MS;
  const size = Math.max(MIN_MEASURED_WAVE, Math.floor(bytesPerWave / context.shareBytes));
  return { ...context, waves: { ...waves, size } };
}

/**
 * Counts a partial share that vanished. A break that lost most of what was under way shows that
 * the machine is online for spells shorter than a wave, so waves shrink to half of such a spell.
 */
export function noteLoss(context: UploadContext, bytes: number): UploadContext {
  const { waves } = context;
  const lostBytes = waves.lostBytes + bytes;
  const wasted = waves.carriedBytes > 0 && lostBytes > waves.carriedBytes / 2;
  const ceiling = wasted
    ? Math.max(1, Math.floor(waves.carriedBytes / context.shareBytes / 2))
    : waves.ceiling;
  return { ...context, waves: { ...waves, lostBytes, ceiling } };
}

export function wavesAfterBreak({ servers, waves }: UploadContext): Waves {
  const slots = servers.filter(expires).flatMap(liveSlots);
  const carriedBytes = slots.reduce((sum, slot) => sum + slot.offset, 0);
  return { ...waves, measuredBytes: 0, measuredMs: 0, size: null, carriedBytes, lostBytes: 0 };
}

function expires(server: ServerView): boolean {
  return server.partialIdleMs !== undefined;
}
