import type { Answered, SentRequest } from '../../machine/events.js';
import type { LogEntry } from '../log/log-entry.js';
import type { RequestSpan, SpanKind } from './report-data.js';

/** One server's requests in an upload, and what they add up to. */
export interface Traffic {
  readonly server: string;
  readonly kind: string;
  readonly spans: RequestSpan[];
  requests: number;
  bytes: number;
  /**
   * The latencies of successful requests. Writes and reads are left out, since they vary in length.
   */
  readonly latenciesMs: number[];
  lastError: string | null;
}

/** Pairs requests with their answers, server by server. */
export class LaneRecorder {
  readonly #traffic = new Map<string, Traffic>();
  readonly #kinds = new Map<string, string>();
  readonly #open = new Map<number, { readonly server: string; readonly from: number }>();

  /** Records an entry. If it ends a span, returns the kind of that span. */
  observe(index: number, entry: LogEntry): SpanKind | undefined {
    if (entry.type === 'prepared') {
      for (const { id, kind } of entry.servers) this.#kinds.set(id, kind);
      // A server that an earlier upload found offline is never asked, but still gets a lane.
      for (const { id, silentUntil } of entry.servers) if (silentUntil) this.#trafficOf(id);
    }
    if (entry.type === 'asked') for (const sent of entry.requests) this.#ask(index, sent);
    if (entry.type === 'resumed') this.#closeOpenSpans(index - 1, 'lost');
    return entry.type === 'answered' ? this.#answer(index, entry) : undefined;
  }

  /** Closes the open spans, and returns each server's traffic, sorted by name. */
  finish(lastIndex: number, running: boolean): Traffic[] {
    this.#closeOpenSpans(lastIndex, running ? 'open' : 'lost');
    const { compare } = new Intl.Collator('en', { numeric: true });
    return [...this.#traffic.values()].sort((a, b) => compare(a.server, b.server));
  }

  #ask(from: number, { request, server }: SentRequest): void {
    this.#open.set(request, { server, from });
    this.#trafficOf(server).requests++;
  }

  #answer(index: number, answer: Answered): SpanKind {
    const traffic = this.#trafficOf(answer.server);
    const kind = kindOf(answer);
    traffic.spans.push([this.#open.get(answer.request)?.from ?? index, index, kind]);
    this.#open.delete(answer.request);
    if (answer.status !== 'ok') {
      if (kind !== 'abandoned') traffic.lastError = answer.message;
    } else if ('bytes' in answer) traffic.bytes += answer.bytes;
    else traffic.latenciesMs.push(answer.latencyMs);
    return kind;
  }

  #closeOpenSpans(to: number, kind: SpanKind): void {
    for (const { server, from } of this.#open.values()) {
      this.#trafficOf(server).spans.push([from, to, kind]);
    }
    this.#open.clear();
  }

  #trafficOf(server: string): Traffic {
    const traffic = this.#traffic.get(server) ?? {
      server,
      kind: this.#kinds.get(server) ?? '',
      spans: [],
      requests: 0,
      bytes: 0,
      latenciesMs: [],
      lastError: null,
    };
    this.#traffic.set(server, traffic);
    return traffic;
  }
}

function kindOf(answer: Answered): SpanKind {
  if (answer.status === 'abandoned') return 'abandoned';
  if (answer.status !== 'ok') return answer.status === 'full' ? 'refusal' : 'error';
  if (answer.op === 'allocate' && answer.allocated.length + answer.alreadyHave.length === 0) {
    return 'refusal';
  }
  if (answer.op === 'append' && answer.outcome === 'gone') return 'error';
  return 'bytes' in answer ? 'write' : 'query';
}
