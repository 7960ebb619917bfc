import { nameStep } from '../base/audience.js';
import { pluralize } from '../base/format-text.js';
import type { Run, RunHandle } from '../index.js';
import { ResticStory, type ResticRequest } from './restic-story.js';

const MAX_KINDS_OF_ERROR = 1000;

/** Records one restic process as a run, and tells its user what went wrong, once. */
export class ResticRun {
  readonly story = new ResticStory();
  readonly #run: RunHandle;
  readonly #tell: (line: string) => void;
  readonly #toldErrors = new Set<string>();
  #repeatedErrors = 0;
  #hasWarned = false;
  #hasConcluded = false;

  /** `tell` takes the lines that restic is to show. */
  constructor(run: RunHandle, tell: (line: string) => void) {
    this.#run = run;
    this.#tell = tell;
    run.note({ ...this.story.soFar(), retry: 'Run restic again.' });
    run.onDegraded((degraded) => this.#warn(degraded));
  }

  async answer(request: ResticRequest, work: () => Promise<void>): Promise<void> {
    const { story } = this;
    story.began(request);
    this.#run.note(story.soFar());
    // restic shows nothing of what its server says after this request.
    if (story.hasUnlocked) this.#conclude(this.#run.foresee(story.ending()));
    try {
      await this.#run.include(work);
      story.succeeded(request);
      if (!story.hasUnlocked) this.#run.note(story.soFar());
    } catch (thrown) {
      story.failed(request, thrown);
      throw thrown;
    }
  }

  /**
   * Errors with the same status and first sentence are told once, and their count comes at the end.
   * What follows that sentence quotes whichever request to a server happened to fail first.
   */
  tellError(request: string, status: number, message: string): void {
    const [sentence] = message.replace(/^Upload \w+: /, '').split('. ');
    const kind = `${status} ${sentence}`;
    if (this.#toldErrors.has(kind)) {
      this.#repeatedErrors++;
      return;
    }
    if (this.#toldErrors.size < MAX_KINDS_OF_ERROR) this.#toldErrors.add(kind);
    this.#tell(`${request}: ${status}. ${message}`);
  }

  async end(): Promise<void> {
    this.#conclude(await this.#run.end(this.story.ending()));
  }

  #conclude(run: Run): void {
    if (this.#hasConcluded) return;
    this.#hasConcluded = true;
    if (this.#repeatedErrors > 0) {
      this.#tell(`${pluralize(this.#repeatedErrors, 'more request')} failed in the same way.`);
    }
    if (run.outcome === 'degraded') this.#warn(run);
    // restic says by itself why it could not open a repository.
    const isNews = run.outcome === 'failed' && this.story.hasFailures;
    if (isNews) this.#tell(`This run failed. ${summaryOf(run)}`);
  }

  #warn(run: Run): void {
    if (!this.#hasWarned) this.#tell(`warning: This run is degraded. ${summaryOf(run)}`);
    this.#hasWarned = true;
  }
}

function summaryOf({ id, cause, remedy }: Run): string {
  const details = `For more: ${nameStep(`status ${id}`, `runs.find('${id}')`)}.`;
  return [cause, remedy, details].filter(Boolean).join(' ');
}
