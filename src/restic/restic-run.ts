import { nameStep } from '../base/audience.js';
import { pluralize } from '../base/format-text.js';
import { WaybillError } from '../errors.js';
import type { Run, RunHandle, RunNotes } from '../index.js';
import { asHttpError, HttpError } from './http-error.js';
import type { Route } from './routes.js';

/** Bounds the failures and the messages that one run remembers. */
const MAX_REMEMBERED = 1000;
const SHORT_ID_LENGTH = 8;

/** A request, as far as the story of its run needs it. */
export interface ResticRequest {
  readonly method: string;
  readonly route: Route;
  /** Aborts when the client has left. */
  readonly signal: AbortSignal;
}

/** One restic process, as its requests show it. restic never says how it has fared. */
export class ResticRun {
  readonly #run: RunHandle;
  readonly #tell: (line: string) => void;
  /** What failed, and has not succeeded since. */
  readonly #failures = new Map<string, unknown>();
  readonly #repeats = new Map<string, number>();
  readonly #locks = new Set<string>();
  readonly #snapshots: string[] = [];
  readonly #seen = {
    work: false,
    config: false,
    packWrite: false,
    packRead: false,
    deletion: false,
    unlock: false,
  };
  #openRequests = 0;
  #hasWarned = false;
  #hasConcluded = false;

  /** `tell` takes the lines that restic is to show. */
  constructor(run: RunHandle, tell: (line: string) => void) {
    this.#run = run;
    this.#tell = tell;
    run.note({ ...this.#story({ isWhole: false }), retry: 'Run restic again.' });
    run.onDegraded((degraded) => this.#warn(degraded));
  }

  get holdsLock(): boolean {
    return this.#locks.size > 0;
  }

  /** Removing its lock is the last thing that restic does. */
  get hasUnlocked(): boolean {
    return this.#seen.unlock && !this.holdsLock;
  }

  async answer(request: ResticRequest, work: () => Promise<void>): Promise<void> {
    this.#noteAttempt(request);
    this.#run.note(this.#story({ isWhole: false }));
    // restic shows nothing of what its server says after this request.
    if (this.#isLastUnlock(request)) {
      this.#conclude(this.#run.foresee(this.#ending({ isUnlocking: true })));
    }
    this.#openRequests++;
    try {
      await this.#run.include(work);
      this.#noteSuccess(request);
    } catch (thrown) {
      this.#noteFailure(request, thrown);
      throw thrown;
    } finally {
      this.#openRequests--;
      this.#run.note(this.#story({ isWhole: false }));
    }
  }

  /** Equal errors are told once. Their count comes at the end. */
  tellError(request: string, message: string): void {
    const kind = message.replace(/\bUpload \w+: /, '');
    const repeats = this.#repeats.get(kind);
    if (repeats === undefined) this.#tell(`${request}: ${message}`);
    if (repeats !== undefined || this.#repeats.size < MAX_REMEMBERED) {
      this.#repeats.set(kind, (repeats ?? -1) + 1);
    }
  }

  async end(): Promise<void> {
    this.#conclude(await this.#run.end(this.#ending()));
  }

  #ending({ isUnlocking = false } = {}): RunNotes {
    const outcome = this.#outcome(this.holdsLock && !isUnlocking);
    const [error = this.#seen.work ? undefined : notOpenedError(this.#seen.config)] =
      this.#failures.values();
    return { ...this.#story({ isWhole: outcome === 'ok' }), outcome, error };
  }

  #conclude(run: Run): void {
    if (this.#hasConcluded) return;
    this.#hasConcluded = true;
    const repeats = [...this.#repeats.values()].reduce((sum, count) => sum + count, 0);
    if (repeats > 0) this.#tell(`${pluralize(repeats, 'more request')} failed in the same way.`);
    if (run.outcome === 'degraded') this.#warn(run);
    // restic says by itself why it could not open a repository.
    const isNews = run.outcome === 'failed' && this.#failures.size > 0;
    if (isNews) this.#tell(`This run failed. ${summaryOf(run)}`);
  }

  #warn(run: Run): void {
    if (!this.#hasWarned) this.#tell(`warning: This run is degraded. ${summaryOf(run)}`);
    this.#hasWarned = true;
  }

  /** restic retries a request that fails, and gives up its work only if that goes on failing. */
  #outcome(holdsLock: boolean): 'ok' | 'failed' | 'interrupted' {
    const failed = [...this.#failures.keys()];
    const hasSaved = this.#snapshots.length > 0;
    if (failed.some((key) => !hasSaved || key.startsWith('POST'))) return 'failed';
    if (!this.#seen.work) return this.#openRequests > 0 ? 'interrupted' : 'failed';
    const isUnfinishedBackup = this.#seen.packWrite && !this.#seen.deletion;
    return !hasSaved && (holdsLock || isUnfinishedBackup) ? 'interrupted' : 'ok';
  }

  /** A run that failed before it showed what it was for is taken for a backup. */
  #story({ isWhole }: { readonly isWhole: boolean }): RunNotes {
    const { packWrite, packRead, deletion } = this.#seen;
    const saved = this.#snapshots.at(-1);
    if (saved !== undefined) {
      return { activity: 'backup', effect: `The snapshot ${saved} was saved.` };
    }
    if (isWhole) return { activity: deletion ? 'removal' : 'read', effect: null };
    if (deletion) return { activity: 'removal', effect: 'restic did not finish removing data.' };
    // A backup reads the packs of its parent snapshot too, but mostly from restic's own cache.
    if (packRead && !packWrite) {
      return { activity: 'read', effect: 'restic did not finish reading, and saved no snapshot.' };
    }
    return { activity: 'backup', effect: 'No snapshot was saved.' };
  }

  #isLastUnlock({ method, route }: ResticRequest): boolean {
    const isOwnLock = route.kind === 'file' && route.type === 'locks' && this.#locks.has(route.id);
    return method === 'DELETE' && isOwnLock && this.#locks.size === 1;
  }

  #noteAttempt({ method, route }: ResticRequest): void {
    const isOpening = route.kind === 'config' || ('type' in route && route.type === 'keys');
    if (method === 'POST' || !isOpening) this.#seen.work = true;
    if (route.kind !== 'file' || route.type === 'locks') return;
    if (route.type === 'data' && method === 'POST') this.#seen.packWrite = true;
    if (route.type === 'data' && method === 'GET') this.#seen.packRead = true;
    // restic deletes a name before it sends a file again.
    const isRetry = this.#failures.has(keyOf({ method: 'POST', route }));
    if (method === 'DELETE' && !isRetry) this.#seen.deletion = true;
  }

  #noteSuccess(request: ResticRequest): void {
    const { method, route } = request;
    this.#failures.delete(keyOf(request));
    if (method === 'POST') this.#failures.delete(keyOf({ method: 'DELETE', route }));
    if (route.kind === 'config') this.#seen.config = true;
    if (route.kind !== 'file') return;
    if (
      route.type === 'snapshots' &&
      method === 'POST' &&
      this.#snapshots.length < MAX_REMEMBERED
    ) {
      this.#snapshots.push(route.id.slice(0, SHORT_ID_LENGTH));
    }
    if (route.type !== 'locks') return;
    if (method === 'POST' && this.#locks.size < MAX_REMEMBERED) this.#locks.add(route.id);
    if (method === 'DELETE' && this.#locks.delete(route.id)) this.#seen.unlock = true;
  }

  #noteFailure(request: ResticRequest, thrown: unknown): void {
    const { status, message } = asHttpError(thrown);
    const isOwn = thrown instanceof HttpError;
    const isServersFault = thrown instanceof WaybillError && thrown.code !== 'ABORTED';
    if (status === 404) this.#failures.delete(keyOf(request));
    if (status < 500 && status !== 403) return;
    if (request.signal.aborted && !isServersFault) return;
    if (this.#failures.size >= MAX_REMEMBERED) return;
    const code = status === 403 ? 'READ_ONLY' : 'SERVER_FAILED';
    this.#failures.set(keyOf(request), isOwn ? new WaybillError(code, message) : thrown);
  }
}

/** restic has asked for nothing but the config and the keys. */
function notOpenedError(hasConfig: boolean): WaybillError {
  const problem = hasConfig
    ? 'restic did not open the repository. Its password may be wrong, or it was stopped.'
    : 'There is no repository of that name.';
  return new WaybillError('NOT_FOUND', problem);
}

function keyOf({ method, route }: Pick<ResticRequest, 'method' | 'route'>): string {
  const parts = [method === 'HEAD' ? 'GET' : method, route.kind];
  if ('type' in route) parts.push(route.type);
  if ('id' in route) parts.push(route.id);
  return parts.join(' ');
}

function summaryOf({ id, cause, remedy }: Run): string {
  const details = `For more: ${nameStep(`status ${id}`, `runs.find('${id}')`)}.`;
  return [cause, remedy, details].filter(Boolean).join(' ');
}
