import type { Clock } from '../../base/clock.js';
import type { Journal } from '../../journal/journal.js';
import type { Answered, RankedServer } from '../../machine/events.js';
import type { GridServer } from '../../storage/grid-server.js';

const NOTE_SPACE = 'silent-servers';
const SILENCE_MS = 2 * 60_000;
const ROOM_MS = 60_000;
/** A description is reused only for shares so many times smaller than the room that it gave. */
const ROOM_MARGIN = 1000;
/** A server that fails faster than this is not remembered: asking it again costs nothing. */
const COSTLY_MS = 1_000;

type Notes = Pick<Journal, 'getNotes' | 'setNotes'>;

/** What one upload learns of a server and the next can use: that it has room, or is silent. */
export class ServerStatusCache {
  readonly #clock: Clock;
  readonly #notes: Notes;
  readonly #servers: readonly GridServer[];
  readonly #room = new Map<string, { readonly bytes: number; readonly at: number }>();
  readonly #silentUntil = new Map<string, number>();
  readonly #answeredAt = new Map<string, number>();
  #loading: Promise<void> | undefined;

  constructor(clock: Clock, notes: Notes, servers: readonly GridServer[]) {
    this.#clock = clock;
    this.#notes = notes;
    this.#servers = servers;
  }

  /** Takes in, once, what earlier processes found. */
  load(): Promise<void> {
    const identities = this.#servers.map(({ storage }) => storage.traits.identity);
    this.#loading ??= this.#notes.getNotes(NOTE_SPACE, identities).then((notes) => {
      for (const [index, { id }] of this.#servers.entries()) {
        const until = notes[index];
        if (typeof until === 'number') this.#silentUntil.set(id, until);
      }
    }, ignoreLoss);
    return this.#loading;
  }

  recall(id: string, shareBytes: number): Pick<RankedServer, 'hadRoom' | 'silentUntil'> {
    const now = this.#clock.now();
    const room = this.#room.get(id);
    const silentUntil = this.#silentUntil.get(id) ?? 0;
    const hadRoom = room && now - room.at < ROOM_MS && room.bytes >= shareBytes * ROOM_MARGIN;
    const isSilent = now < silentUntil && silentUntil <= now + SILENCE_MS;
    if (isSilent) return hadRoom ? { hadRoom, silentUntil } : { silentUntil };
    return hadRoom ? { hadRoom } : {};
  }

  observe(answer: Answered): void {
    const now = this.#clock.now();
    const { server } = answer;
    if (answer.status === 'ok') {
      this.#answeredAt.set(server, now);
      if (this.#silentUntil.delete(server)) this.#store(server, null);
      if (answer.op === 'describe') {
        this.#room.set(server, { bytes: answer.roomBytes ?? Infinity, at: now });
      }
      if (answer.op === 'allocate' && answer.allocated.length === 0) this.#room.delete(server);
      return;
    }
    this.#room.delete(server);
    const costly = answer.op === 'list' && answer.latencyMs >= COSTLY_MS;
    if ((costly || answer.status === 'timeout') && this.#isAlone(server, now - answer.latencyMs)) {
      this.#silentUntil.set(server, now + SILENCE_MS);
      this.#store(server, now + SILENCE_MS);
    }
  }

  /** Whether others answered while this one did not. When all are silent, the fault is ours. */
  #isAlone(server: string, since: number): boolean {
    if ((this.#answeredAt.get(server) ?? 0) > since + COSTLY_MS) return false;
    return [...this.#answeredAt].some(([other, at]) => other !== server && at >= since);
  }

  #store(id: string, until: number | null): void {
    const identity = this.#servers.find((server) => server.id === id)?.storage.traits.identity;
    if (identity !== undefined) {
      this.#notes.setNotes(NOTE_SPACE, [[identity, until]]).catch(ignoreLoss);
    }
  }
}

/** A lost note only costs a wait. The upload's own next commit reports a journal in trouble. */
function ignoreLoss(): void {}
