import { formatDuration, pluralize } from '../../base/format-text.js';
import type { Planned } from '../../machine/events.js';
import type { Placement } from '../../placement/layout.js';
import { describeUploads, describeVerdict } from '../log/describe-entry.js';
import type { LogEntry } from '../log/log-entry.js';
import { onOneLine } from '../plain-text.js';
import { uploadsNotIn } from '../replay/what-if.js';
import type { SpanKind } from './report-data.js';

/** An important event of an upload, such as a failure or a new plan. Its text is untrusted. */
export interface KeyEvent {
  readonly index: number;
  readonly tone: 'plain' | 'good' | 'warn' | 'bad' | 'gap';
  readonly text: string;
}

type KeyEventText = readonly [tone: KeyEvent['tone'], text: string];

const ENDINGS: Partial<Record<LogEntry['state'], KeyEventText>> = {
  succeed: ['good', 'Succeeded.'],
  fail: ['bad', 'Failed.'],
  cancel: ['plain', 'Cancelled.'],
  pause: ['warn', 'Paused.'],
};

/** Selects the key events from the log entries, leaving out repeats. */
export class KeyEventFinder {
  readonly keyEvents: KeyEvent[] = [];
  /** The status of each server's last failure. A successful write clears it. */
  readonly #lastFailures = new Map<string, string>();
  #plan: readonly Placement[] | undefined;
  #verdict = '';
  #time = 0;

  observe(index: number, entry: LogEntry, span: SpanKind | undefined): void {
    const ending = entry.state === entry.previousState ? undefined : ENDINGS[entry.state];
    for (const keyEvent of [this.#describe(entry, span), ending]) {
      if (keyEvent) this.keyEvents.push({ index, tone: keyEvent[0], text: keyEvent[1] });
    }
    this.#time = entry.time;
  }

  #describe(entry: LogEntry, span: SpanKind | undefined): KeyEventText | undefined {
    switch (entry.type) {
      case 'answered': {
        const { server, op, status } = entry;
        if (span === 'write') this.#lastFailures.delete(server);
        if (span !== 'error' && span !== 'refusal') return undefined;
        if (this.#lastFailures.get(server) === status) return undefined;
        this.#lastFailures.set(server, status);
        const tone = span === 'refusal' ? 'warn' : 'bad';
        if (entry.status !== 'ok') return [tone, `${server} failed to ${op}: ${entry.message}`];
        return [
          tone,
          `${server} ${span === 'refusal' ? 'granted no room' : 'lost a partial share'}.`,
        ];
      }
      case 'planned':
        return this.#describePlan(entry);
      case 'faulted':
        return ['bad', onOneLine(entry.problem.message)];
      case 'resumed': {
        const after = `Resumed ${formatDuration(Math.max(0, entry.time - this.#time))} later`;
        if (entry.previousState === 'pause') return ['gap', `${after}.`];
        const lost = pluralize(entry.unanswered?.length ?? 0, 'request');
        return ['gap', `Crashed with ${lost} unanswered. ${after}.`];
      }
      default:
        return undefined;
    }
  }

  #describePlan({ decision }: Planned): KeyEventText | undefined {
    const { uploads, happiness, shortfall } = decision;
    const isNewVerdict = describeVerdict(decision) !== this.#verdict;
    this.#verdict = describeVerdict(decision);
    if (shortfall !== null) {
      const text = `The best plan falls short, at happiness ${happiness} (${shortfall}).`;
      return isNewVerdict ? ['warn', text] : undefined;
    }
    const earlier = this.#plan;
    this.#plan = uploads;
    if (!earlier) {
      return [
        'plain',
        `Planned to send ${pluralize(uploads.length, 'share')}, for happiness ${happiness}.`,
      ];
    }
    const added = uploadsNotIn(uploads, earlier);
    if (added.length === 0 && !isNewVerdict) return undefined;
    const change = added.length === 0 ? '' : `: share ${describeUploads(added)}`;
    return ['plain', `Planned again, for happiness ${happiness}${change}.`];
  }
}
