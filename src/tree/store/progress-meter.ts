import type { RunRecorder } from '../../audit/run-recorder.js';
import { callIgnoringErrors } from '../../base/call-ignoring-errors.js';
import type { Clock } from '../../base/clock.js';
import type { Progress } from '../../orchestrator/queue/upload-handle.js';
import type { LiveTreeProgress, PutTreeProgress, TreeCounts } from '../results.js';

/** A run that gets nothing done for so long is said to wait. */
const STALL_MS = 2000;
const CHECK_EVERY_MS = 500;
/** An upload reads its file, and then sends it. Reading counts for this part of the work. */
const READ_FRACTION = 0.2;

export interface ProgressMeterDeps {
  readonly clock: Clock;
  readonly run: Pick<RunRecorder, 'awaitedServers'>;
  counts(): PutTreeProgress;
  onProgress(progress: LiveTreeProgress): void;
}

/** Tells a listener how a run of `putTree` stands, also inside a large file and while it is stuck. */
export class ProgressMeter {
  readonly #deps: ProgressMeterDeps;
  /** By upload: how many of its content's bytes count as done. */
  readonly #underWay = new Map<string, number>();
  #partBytes = 0;
  #doneBytes = 0;
  #total: Pick<TreeCounts, 'files' | 'bytes'> | undefined;
  #waitingFor: readonly string[] = [];
  #movedAt: number;
  #cancelCheck: () => void;

  constructor(deps: ProgressMeterDeps) {
    this.#deps = deps;
    this.#movedAt = deps.clock.now();
    this.#cancelCheck = this.#checkLater();
  }

  setTotal(total: TreeCounts): void {
    this.#total = total;
    this.#tell();
  }

  uploadMoved({ id, phase, bytes, totalBytes }: Progress, contentBytes: number): void {
    const ofPhase = totalBytes > 0 ? Math.min(1, bytes / totalBytes) : 0;
    const fraction =
      phase === 'read' ? ofPhase * READ_FRACTION : READ_FRACTION + ofPhase * (1 - READ_FRACTION);
    const done = Math.floor(fraction * contentBytes);
    this.#partBytes += done - (this.#underWay.get(id) ?? 0);
    this.#underWay.set(id, done);
    this.moved();
  }

  uploadEnded(id: string): void {
    this.#partBytes -= this.#underWay.get(id) ?? 0;
    this.#underWay.delete(id);
  }

  moved(): void {
    this.#movedAt = this.#deps.clock.now();
    this.#waitingFor = [];
    this.#tell();
  }

  stop(): void {
    this.#cancelCheck();
  }

  #checkLater(): () => void {
    return this.#deps.clock.after(CHECK_EVERY_MS, () => {
      this.#cancelCheck = this.#checkLater();
      if (this.#deps.clock.now() - this.#movedAt < STALL_MS) return;
      const servers = this.#deps.run.awaitedServers(STALL_MS);
      if (servers.join() === this.#waitingFor.join()) return;
      this.#waitingFor = servers;
      this.#tell();
    });
  }

  #tell(): void {
    const counts = this.#deps.counts();
    const total = this.#total;
    this.#doneBytes = Math.max(this.#doneBytes, counts.bytes + this.#partBytes);
    const progress = Object.assign(counts, {
      doneBytes: this.#doneBytes,
      // The directory may have grown since it was counted.
      totalFiles: total ? Math.max(total.files, counts.files) : null,
      totalBytes: total ? Math.max(total.bytes, this.#doneBytes) : null,
      waitingFor: this.#waitingFor,
    });
    callIgnoringErrors(() => this.#deps.onProgress(progress));
  }
}
