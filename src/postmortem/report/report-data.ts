/*
 * The data that the report's script receives. An event is identified by its index, which is its
 * `seq` minus 1. All text is already escaped for display.
 */

export interface ReportData {
  readonly happy: number;
  readonly total: number;
  /** One item for each event. */
  readonly times: readonly number[];
  readonly texts: readonly string[];
  readonly states: Track<string>;
  readonly matchings: Track<readonly Match[]>;
  readonly lanes: readonly Lane[];
  readonly gaps: readonly Gap[];
  /** The events that the reader can jump between, in order. */
  readonly notable: readonly number[];
}

/** A value over time: each change, with the index of the event that made it. */
export type Track<Value> = readonly (readonly [from: number, value: Value])[];

/** A share, and the lane of the server that the matching pairs it with. */
export type Match = readonly [lane: number, share: number];

/** One server. */
export interface Lane {
  readonly server: string;
  readonly kind: string;
  /** In the order of their ends. */
  readonly spans: readonly RequestSpan[];
  readonly rows: Track<ShareRow>;
}

/** A request, from its `asked` event to its answer, or to the last event of its process. */
export type RequestSpan = readonly [from: number, to: number, kind: SpanKind];

export type SpanKind = 'query' | 'write' | 'abandoned' | 'open' | 'lost' | 'refusal' | 'error';

/** A server's row of the matrix. */
export interface ShareRow {
  readonly condition: string;
  readonly message?: string;
  readonly cells: readonly Cell[];
}

/** `uncounted` is a complete share on a server that is draining or unreachable. */
export type Cell = readonly [
  share: number,
  kind: 'planned' | 'partial' | 'needless' | 'held' | 'uncounted' | 'corrupt',
  percent?: number,
];

/** A period in which no process had the upload. It ends at the event with the index `before`. */
export interface Gap {
  readonly before: number;
  readonly kind: 'crash' | 'pause';
}
