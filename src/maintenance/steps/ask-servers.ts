import { sleep } from '../../base/clock.js';
import { ignoreError } from '../../base/ignore-error.js';
import type { RunRecord } from '../../journal/runs/run-record.js';
import type { Runtime } from '../../runtime/runtime.js';
import type { GridServer } from '../../storage/grid-server.js';
import type { RequestLimits } from '../../storage/idle-timeout.js';
import { requestOnce } from '../../storage/retry.js';
import { StorageError } from '../../storage/storage-error.js';
import type { MaintenanceState, ServerState } from '../state.js';
import { GridView } from '../verdict/grid-view.js';

/** A disk that spins up, or a machine that wakes, may miss a request or two. */
const MAX_TRIES = 3;
/** The pause between tries, as a part of the time-out. */
const PAUSE_PART = 1 / 6;
const MAX_MESSAGE_LENGTH = 300;
/** A back end may describe itself without a request, so the question is about a file that nobody has. */
const NO_FILE = 'a'.repeat(26);

/** Finds out which servers are away and how much room the others have, and notes that in the state. */
export async function askServers(
  runtime: Runtime,
  state: MaintenanceState,
  runs: readonly RunRecord[],
  signal: AbortSignal,
): Promise<void> {
  const { clock, pacing } = runtime.services;
  const limits = { clock, timeoutMs: pacing.timeoutMs, signal };
  const { servers } = new GridView(runtime, state, runs, Infinity);
  const answers = await Promise.all(servers.map((server) => ask(server, limits)));
  const askedAt = clock.now();
  const asked = servers.map(({ id, storage, absence, probed }, index): ServerState => {
    const { failure, freeBytes = null } = answers[index] ?? {};
    const { identity } = storage.traits;
    const common = { id, askedAt, askedIdentity: identity, scrub: probed?.scrub ?? null };
    if (failure === undefined) return { ...common, identity, absence: null, freeBytes };
    return {
      ...common,
      identity: state.servers.find((server) => server.id === id)?.identity ?? identity,
      absence: { since: absence?.since ?? askedAt, until: askedAt, message: failure },
      freeBytes: probed?.freeBytes ?? null,
    };
  });
  const isKnown = ({ id, identity }: ServerState): boolean =>
    state.servers.some((before) => before.id === id && before.identity === identity);
  const changed = asked.filter((server) => !isKnown(server));
  if (state.servers.some((before) => changed.some((now) => isReshuffled(before, now)))) {
    Object.assign(state, { lastCheck: null, openCheck: null, nextStep: 'check' });
  }
  // Layouts may have a server under its former id, until every file has been checked again.
  const former = state.servers.filter(({ id }) => asked.every((server) => server.id !== id));
  state.servers = [...asked, ...former];
}

/** A new disk under an old id, or an old disk under a new id, outdates the recorded layouts. */
function isReshuffled(before: ServerState, now: ServerState): boolean {
  return (before.id === now.id) !== (before.identity === now.identity);
}

async function ask(
  { storage }: GridServer,
  limits: RequestLimits,
): Promise<{ failure?: string; freeBytes?: number | null }> {
  for (let tries = 1; ; tries++) {
    try {
      await requestOnce(limits, (call) => storage.list(NO_FILE, call));
      const room = await requestOnce(limits, (call) => storage.describe(call)).catch(ignoreError);
      return { freeBytes: room?.roomBytes ?? null };
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
      const isFinal = tries === MAX_TRIES || error.fault !== 'transient';
      if (isFinal) return { failure: error.message.slice(0, MAX_MESSAGE_LENGTH) };
      await sleep(limits.clock, limits.timeoutMs * PAUSE_PART, limits.signal);
    }
  }
}
