import { CancelScope, unlessAborted } from '../../base/cancel-scope.js';
import { monotonicMs } from '../../base/clock.js';
import { resourceLimitError, systemCodeOf } from '../../errors.js';
import { HttpClient, type Origin } from '../http/http-client.js';
import { closedConnections, type HttpReply, type HttpRequest } from '../http/http-message.js';
import { checkKeyAt } from '../http/pinned-agent.js';
import { abandoned } from '../request-errors.js';
import { StorageError } from '../storage-error.js';
import { locationText, type Location } from './nurl.js';

/** When a caller gives up, an address that has been silent for this long loses its place. */
const MAX_SILENCE_MS = 1000;

type Settings = Omit<Origin, 'host' | 'port' | 'keyHash'> & { readonly keyHash: Uint8Array };

interface Route {
  readonly location: Location;
  readonly http: HttpClient;
  /** When the first request was sent that no reply has followed. */
  silentSince?: number | undefined;
}

/** One round of handshakes, which lasts while a request waits for it. */
interface Race {
  readonly scope: CancelScope;
  readonly winner: Promise<Route>;
  waiting: number;
}

/**
 * Sends each request, once, to one of a server's addresses. It shakes hands with all of them at
 * once, and keeps to the first that shows the server's key until that one fails.
 */
export class AddressChooser {
  readonly #routes: readonly Route[];
  readonly #keyHash: Uint8Array;
  readonly #scope = new CancelScope();
  #chosen: Route | undefined;
  #race: Race | undefined;

  constructor(locations: readonly Location[], settings: Settings) {
    this.#keyHash = settings.keyHash;
    this.#routes = locations.map((location) => ({
      location,
      http: new HttpClient({ ...settings, ...location }),
    }));
  }

  async send(request: HttpRequest, signal: AbortSignal): Promise<HttpReply> {
    const [only, other] = this.#routes;
    if (only && !other) return only.http.send(request, signal);
    const route = this.#chosen ?? (await this.#choose(signal));
    route.silentSince ??= monotonicMs();
    try {
      const reply = await route.http.send(request, signal);
      route.silentSince = undefined;
      return reply;
    } catch (error) {
      const silentMs = monotonicMs() - (route.silentSince ?? Infinity);
      const isAtFault = signal.aborted ? silentMs >= MAX_SILENCE_MS : error instanceof StorageError;
      if (isAtFault && this.#chosen === route) this.#chosen = undefined;
      throw error;
    }
  }

  close(): void {
    this.#scope.cancel();
    for (const { http } of this.#routes) http.close();
  }

  async #choose(signal: AbortSignal): Promise<Route> {
    if (signal.aborted) throw abandoned(signal);
    this.#race ??= this.#startRace();
    const race = this.#race;
    race.waiting++;
    try {
      const route = await unlessAborted(race.winner, signal, abandoned);
      route.silentSince = undefined;
      return (this.#chosen = route);
    } finally {
      if (--race.waiting === 0) {
        race.scope.cancel();
        this.#race = undefined;
      }
    }
  }

  #startRace(): Race {
    const scope = new CancelScope(this.#scope.signal);
    const failures = new Map<Route, unknown>();
    const handshakes = this.#routes.map((route) =>
      checkKeyAt(route.location, this.#keyHash, scope.signal).then(
        () => route,
        (error: unknown) => {
          failures.set(route, error);
          throw error;
        },
      ),
    );
    const winner = Promise.any(handshakes).catch(() => {
      throw this.#scope.signal.aborted ? closedConnections() : this.#noAddressAnswers(failures);
    });
    return { scope, winner, waiting: 0 };
  }

  /** Another machine may have one of the addresses, so one wrong key is not a lasting fault. */
  #noAddressAnswers(failures: ReadonlyMap<Route, unknown>): StorageError {
    const errors = this.#routes.map((route) => failures.get(route));
    const [first] = errors;
    if (isWrongKey(first) && errors.every(isWrongKey)) return first;
    const reasons = this.#routes.map(({ location }, index) => {
      const error = errors[index];
      const code = error instanceof Error ? systemCodeOf(error.cause) : undefined;
      return `${locationText(location)} (${code ?? 'another key'})`;
    });
    const message = `None of the server's addresses answers: ${reasons.join(', ')}.`;
    return new StorageError('transient', message, {
      cause: errors.find(resourceLimitError) ?? first,
    });
  }
}

function isWrongKey(error: unknown): error is StorageError {
  return error instanceof StorageError && error.cause === undefined;
}
