import type { Clock } from '../../base/clock.js';
import { mergeObjects } from '../../base/merge-objects.js';
import type { EventBatch, Claim, Journal, UploadSecrets } from '../../journal/journal.js';
import type { EventBody, RecordedEvent } from '../../machine/events.js';
import { INITIAL_SNAPSHOT, fold, step, type MachineSnapshot } from '../../machine/fold.js';
import { summarize } from '../../machine/summarize.js';
import { CHART_VERSION } from '../../machine/upload-machine.js';

/** A snapshot is saved after this many events, which limits how many a resume must fold. */
const EVENTS_PER_SNAPSHOT = 500;
/** While the state stays the same, the stored summary is updated no more often than this. */
const SUMMARY_INTERVAL_MS = 1_000;
const EVENTS_PER_PAGE = 1_000;

/** An upload's state, and the number of its last event. */
export interface Position {
  readonly upload: MachineSnapshot;
  readonly seq: number;
}

/** Applies each event to the state machine, and collects the events in batches for the journal. */
export class Recorder {
  readonly #clock: Clock;
  #upload: MachineSnapshot;
  #seq: number;
  #events: RecordedEvent[] = [];
  #secrets: UploadSecrets | undefined;
  #snapshotSeq: number;
  #summarized: { readonly at: number; readonly state: string } | undefined;

  constructor(clock: Clock, { upload, seq }: Position) {
    this.#clock = clock;
    this.#upload = upload;
    this.#seq = seq;
    this.#snapshotSeq = seq - (seq % EVENTS_PER_SNAPSHOT);
  }

  /** The state after all recorded events, including those that are not yet committed. */
  get upload(): MachineSnapshot {
    return this.#upload;
  }

  /** If the uncommitted events are all answers, the time of the first one. */
  get onlyAnswersSince(): number | null {
    const isOnlyAnswers = this.#events.every(({ event }) => event.type === 'answered');
    return isOnlyAnswers ? (this.#events[0]?.event.time ?? null) : null;
  }

  /** The secrets are committed together with the event. */
  record(body: EventBody, secrets?: UploadSecrets): void {
    const event = mergeObjects(body, { time: this.#clock.now() });
    this.#upload = step(this.#upload, event);
    this.#events.push({ seq: ++this.#seq, state: this.#upload.state, event });
    if (secrets) this.#secrets = mergeObjects(this.#secrets ?? {}, secrets);
  }

  /** What was recorded since the last batch, if anything. */
  takeBatch(): EventBatch | undefined {
    if (this.#events.length === 0) return undefined;
    const batch = {
      events: this.#events,
      ...(this.#secrets && { secrets: this.#secrets }),
      ...this.#dueSummary(),
      ...this.#dueSnapshot(),
    };
    this.#events = [];
    this.#secrets = undefined;
    return batch;
  }

  #dueSummary(): Pick<EventBatch, 'summary'> {
    const { state, context } = this.#upload;
    const last = this.#summarized;
    const isFresh = last?.state === state && Math.abs(context.now - last.at) < SUMMARY_INTERVAL_MS;
    if (isFresh) return {};
    this.#summarized = { at: context.now, state };
    return { summary: summarize(context) };
  }

  #dueSnapshot(): Pick<EventBatch, 'snapshot'> {
    if (this.#seq - this.#snapshotSeq < EVENTS_PER_SNAPSHOT) return {};
    this.#snapshotSeq = this.#seq;
    const json = JSON.stringify(this.#upload);
    return { snapshot: { seq: this.#seq, version: CHART_VERSION, json } };
  }
}

/** Folds a claimed upload's events, from its snapshot if that has the current version. */
export async function restore(journal: Journal, claim: Claim): Promise<Position> {
  const { record, snapshot } = claim;
  const usable = snapshot?.version === CHART_VERSION ? snapshot : null;
  // The cast is safe because the version is raised whenever the snapshot's shape changes.
  let upload = usable ? (JSON.parse(usable.json) as MachineSnapshot) : INITIAL_SNAPSHOT;
  let seq = usable?.seq ?? 0;
  let page = usable === snapshot ? claim.events : [];
  do {
    upload = fold(
      page.map(({ event }) => event),
      upload,
    );
    seq = page.at(-1)?.seq ?? seq;
    if (seq >= record.lastSeq) break;
    page = await journal.readEvents(record.id, { after: seq, limit: EVENTS_PER_PAGE });
  } while (page.length > 0);
  return { upload, seq };
}
