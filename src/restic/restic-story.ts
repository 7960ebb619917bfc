import { WaybillError } from '../errors.js';
import type { RunNotes } from '../index.js';
import { asHttpError, HttpError } from './http-error.js';
import type { Route } from './routes.js';

/** Bounds the failures and the locks that one story remembers. */
const MAX_REMEMBERED = 1000;
const SHORT_ID_LENGTH = 8;

/** A request, as far as the story needs it. */
export interface ResticRequest {
  readonly method: string;
  readonly route: Route;
  /** Aborts when the client has left. */
  readonly signal: AbortSignal;
}

/** What one restic process did, and how it fared, as its requests show it. restic never says. */
export class ResticStory {
  /** What failed, and has not succeeded since. */
  readonly #failures = new Map<string, unknown>();
  readonly #open = new Set<ResticRequest>();
  readonly #locks = new Set<string>();
  readonly #seen = {
    /** It has asked for more than the config and the keys. */
    work: false,
    config: false,
    write: false,
    packWrite: false,
    packRead: false,
    deletion: false,
    unlock: false,
  };
  #snapshot: string | undefined;

  get hasFailures(): boolean {
    return this.#failures.size > 0;
  }

  get holdsLock(): boolean {
    return this.#locks.size > 0;
  }

  /** Removing its lock is the last thing that restic does. */
  get hasUnlocked(): boolean {
    return this.#seen.unlock && !this.holdsLock;
  }

  began(request: ResticRequest): void {
    const { method, route } = request;
    const isOpening = route.kind === 'config' || ('type' in route && route.type === 'keys');
    if (method === 'POST' || !isOpening) this.#seen.work = true;
    if (route.kind === 'file' && route.type === 'locks') {
      if (method === 'DELETE' && this.#locks.delete(route.id)) this.#seen.unlock = true;
    } else {
      const isPack = route.kind === 'file' && route.type === 'data';
      if (method === 'POST') this.#seen.write = true;
      if (method === 'POST' && isPack) this.#seen.packWrite = true;
      if (method === 'GET' && isPack) this.#seen.packRead = true;
      if (method === 'DELETE' && !this.#isBeingSent(route)) this.#seen.deletion = true;
    }
    this.#open.add(request);
  }

  succeeded(request: ResticRequest): void {
    const { method, route } = request;
    this.#open.delete(request);
    this.#failures.delete(keyOf(request));
    if (route.kind === 'config') this.#seen.config = true;
    if (method !== 'POST' || route.kind !== 'file') return;
    this.#failures.delete(keyOf({ method: 'DELETE', route }));
    if (route.type === 'snapshots') this.#snapshot = route.id.slice(0, SHORT_ID_LENGTH);
    if (route.type === 'locks' && this.#locks.size < MAX_REMEMBERED) this.#locks.add(route.id);
  }

  failed(request: ResticRequest, thrown: unknown): void {
    const { status, message } = asHttpError(thrown);
    const isServersFault = thrown instanceof WaybillError && thrown.code !== 'ABORTED';
    this.#open.delete(request);
    if (status === 404) this.#failures.delete(keyOf(request));
    if (status < 500 && status !== 403) return;
    if (request.signal.aborted && !isServersFault) return;
    if (this.#failures.size >= MAX_REMEMBERED) return;
    const code = status === 403 ? 'READ_ONLY' : 'SERVER_FAILED';
    const error = thrown instanceof HttpError ? new WaybillError(code, message) : thrown;
    this.#failures.set(keyOf(request), error);
  }

  /** What to say if it goes no further. One that has not shown what it is for is taken for a backup. */
  soFar(): RunNotes {
    const { packWrite, packRead, deletion } = this.#seen;
    if (this.#snapshot !== undefined) {
      return { activity: 'backup', effect: `The snapshot ${this.#snapshot} was saved.` };
    }
    if (deletion) return { activity: 'removal', effect: 'restic did not finish removing data.' };
    // A backup reads the packs of its parent snapshot too, but mostly from restic's own cache.
    if (packRead && !packWrite) {
      return { activity: 'read', effect: 'restic did not finish reading, and saved no snapshot.' };
    }
    return { activity: 'backup', effect: 'No snapshot was saved.' };
  }

  ending(): RunNotes {
    const outcome = this.#outcome();
    if (outcome !== 'ok') return { ...this.soFar(), outcome, error: this.#error() };
    if (this.#snapshot !== undefined) return { ...this.soFar(), outcome };
    if (this.#seen.deletion) return { activity: 'removal', effect: null, outcome };
    return { activity: this.#seen.write ? 'change' : 'read', effect: null, outcome };
  }

  /** restic retries a request that fails, and gives up its work only if that goes on failing. */
  #outcome(): 'ok' | 'failed' | 'interrupted' {
    const failed = [...this.#failures.keys()];
    const hasSaved = this.#snapshot !== undefined;
    if (failed.some((key) => !hasSaved || key.startsWith('POST'))) return 'failed';
    if (!this.#seen.work) return this.#open.size > 0 ? 'interrupted' : 'failed';
    const isUnfinishedBackup = this.#seen.packWrite && !this.#seen.deletion;
    return !hasSaved && (this.holdsLock || isUnfinishedBackup) ? 'interrupted' : 'ok';
  }

  #error(): unknown {
    const [first] = this.#failures.values();
    if (first !== undefined || this.#seen.work) return first;
    const problem = this.#seen.config
      ? 'restic did not open the repository. Its password may be wrong, or it was stopped.'
      : 'There is no repository of that name.';
    return new WaybillError('NOT_FOUND', problem);
  }

  /** After a POST has failed or timed out, restic deletes its name, and then sends the file again. */
  #isBeingSent(route: Route): boolean {
    const key = keyOf({ method: 'POST', route });
    return this.#failures.has(key) || [...this.#open].some((request) => keyOf(request) === key);
  }
}

function keyOf({ method, route }: Pick<ResticRequest, 'method' | 'route'>): string {
  const parts = [method === 'HEAD' ? 'GET' : method, route.kind];
  if ('type' in route) parts.push(route.type);
  if ('id' in route) parts.push(route.id);
  return parts.join(' ');
}
