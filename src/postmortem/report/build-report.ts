import type { Requested, UploadState } from '../../machine/events.js';
import type { PlacementPolicy } from '../../placement/layout.js';
import { explain, type Explanation } from '../explain/explanation.js';
import { FailureContextTracker } from '../explain/failure-context.js';
import { describeEvent } from '../log/describe-entry.js';
import { LogEntryBuilder, type LogEntry } from '../log/log-entry.js';
import { plainText } from '../plain-text.js';
import type { Recording } from '../recording.js';
import { Replayer, type ReplayResult } from '../replay/replayer.js';
import { KeyEventFinder, type KeyEvent } from './key-events.js';
import { LaneRecorder, type Traffic } from './lane-recorder.js';
import { MatrixRecorder } from './matrix-recorder.js';
import type { Gap, Match, ReportData } from './report-data.js';

/** All that a report shows of an upload. */
export interface Report {
  readonly id: string;
  readonly anonymized: boolean;
  readonly request: Requested | undefined;
  /** Null if the replay stopped before the last event. */
  readonly explanation: Explanation | null;
  readonly replay: ReplayResult;
  readonly keyEvents: readonly KeyEvent[];
  readonly traffic: readonly Traffic[];
  readonly data: ReportData;
}

export async function buildReport(recording: Recording, policy?: PlacementPolicy): Promise<Report> {
  const { id, running, anonymized, pages } = recording;
  const replayer = new Replayer({}, policy);
  const entries = new LogEntryBuilder();
  const failureContext = new FailureContextTracker();
  const timeline = new TimelineBuilder();
  const matrix = new MatrixRecorder();
  for await (const page of pages) {
    for (const recorded of page) {
      const index = timeline.add(entries.next(recorded));
      if (!replayer.feed(recorded)) continue;
      failureContext.observe(replayer.upload.context);
      matrix.observe(index, replayer.upload.context);
    }
  }

  const { request, times, texts, states, gaps, notable } = timeline;
  const traffic = timeline.lanes.finish(times.length - 1, running);
  const replay = replayer.result();
  const { happy = 1, total = 1 } = request?.terms ?? {};
  const { state, standing: summary } = replay;
  const overview = { goal: failureContext.context.goal, state, running, summary, total };
  const explanation =
    replay.events < times.length ? null : explain(overview, failureContext.context);
  const data = {
    happy,
    total,
    times,
    texts,
    states,
    gaps,
    notable,
    ...lanesAndMatchings(traffic, matrix),
  };
  const { keyEvents } = timeline.finder;
  return { id, anonymized, request, explanation, replay, keyEvents, traffic, data };
}

/** Collects the parts of a report that need only the events, and not the state machine. */
class TimelineBuilder {
  readonly times: number[] = [];
  readonly texts: string[] = [];
  readonly states: [number, UploadState][] = [];
  readonly gaps: Gap[] = [];
  readonly notable: number[] = [];
  readonly lanes = new LaneRecorder();
  readonly finder = new KeyEventFinder();
  request: Requested | undefined;

  /** Adds an entry, and returns its index. */
  add(entry: LogEntry): number {
    const { type, state, previousState } = entry;
    const index = this.times.push(entry.time) - 1;
    this.texts.push(`${type} ${describeEvent(entry).join('\n')}`);
    if (state !== previousState) this.states.push([index, state]);
    if (type === 'requested') this.request ??= entry;
    if (type === 'resumed') {
      this.gaps.push({ before: index, kind: previousState === 'pause' ? 'pause' : 'crash' });
    }
    const span = this.lanes.observe(index, entry);
    this.finder.observe(index, entry, span);
    const isKeyEvent = this.finder.keyEvents.at(-1)?.index === index;
    if (isKeyEvent || span === 'error' || span === 'refusal') this.notable.push(index);
    return index;
  }
}

function lanesAndMatchings(
  traffic: readonly Traffic[],
  matrix: MatrixRecorder,
): Pick<ReportData, 'lanes' | 'matchings'> {
  const laneOf = new Map(traffic.map(({ server }, lane) => [server, lane]));
  return {
    lanes: traffic.map(({ server, kind, spans }) => ({
      server: plainText(server),
      kind: plainText(kind),
      spans,
      rows: matrix.rowsOf(server),
    })),
    matchings: matrix.matchings.map(([from, pairs]) => [
      from,
      pairs.map(({ server, share }): Match => [laneOf.get(server) ?? -1, share]),
    ]),
  };
}
