import type { Clock } from '../base/clock.js';
import { mergeObjects } from '../base/merge-objects.js';
import type { Batch, Claim, Journal, UploadSecrets } from '../journal/journal.js';
import type { EventBody, RecordedEvent } from '../machine/events.js';
import { INITIAL_SNAPSHOT, fold, step, type MachineSnapshot } from '../machine/fold.js';
import { summarize } from '../machine/summarize.js';
import { CHART_VERSION } from '../machine/upload-machine.js';

/** A resume folds at most about so many events, however long the history. */
const SNAPSHOT_EVERY = 500;
const SUMMARY_EVERY_MS = 1_000;
const PAGE_EVENTS = 1_000;

/** An upload, and the number of its last event. */
export interface Position {
  readonly upload: MachineSnapshot;
  readonly seq: number;
}

/** Steps the chart with each fact, and gathers the events into batches for the journal. */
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
    this.#snapshotSeq = seq - (seq % SNAPSHOT_EVERY);
  }

  /** After every recorded fact, committed or not. */
  get upload(): MachineSnapshot {
    return this.#upload;
  }

  /** When the next batch began, if it has answers and nothing else. */
  get onlyAnswersSince(): number | null {
    const isOnlyAnswers = this.#events.every(({ event }) => event.type === 'answered');
    return isOnlyAnswers ? (this.#events[0]?.event.time ?? null) : null;
  }

  /** The secrets are committed together with the fact. */
  record(fact: EventBody, secrets?: UploadSecrets): void {
    const event = mergeObjects(fact, { time: this.#clock.now() });
    this.#upload = step(this.#upload, event);
    this.#events.push({ seq: ++this.#seq, state: this.#upload.state, event });
    if (secrets) this.#secrets = mergeObjects(this.#secrets ?? {}, secrets);
  }

  /** What was recorded since the last batch, if anything. */
  takeBatch(): Batch | undefined {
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

  #dueSummary(): Pick<Batch, 'summary'> {
    const { state, context } = this.#upload;
    const last = this.#summarized;
    const isFresh = last?.state === state && Math.abs(context.now - last.at) < SUMMARY_EVERY_MS;
    if (isFresh) return {};
    this.#summarized = { at: context.now, state };
    return { summary: summarize(context) };
  }

  #dueSnapshot(): Pick<Batch, 'snapshot'> {
    if (this.#seq - this.#snapshotSeq < SNAPSHOT_EVERY) return {};
    this.#snapshotSeq = this.#seq;
    const json = JSON.stringify(this.#upload);
    return { snapshot: { seq: this.#seq, version: CHART_VERSION, json } };
  }
}

/** Folds a claimed upload's events, from its snapshot where this chart made that. */
export async function restore(journal: Journal, claim: Claim): Promise<Position> {
  const { record, snapshot } = claim;
  const usable = snapshot?.version === CHART_VERSION ? snapshot : null;
  // The version vouches for the shape: only this chart writes snapshots under it.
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
    page = await journal.readEvents(record.id, { after: seq, limit: PAGE_EVENTS });
  } while (page.length > 0);
  return { upload, seq };
}
