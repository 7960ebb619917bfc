/*
 * What the report's script is given. Events are named by their index, which is their `seq` less
 * one. All text is ready to show.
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

/** Each value with the event from which it holds, in order. */
export type Track<Value> = readonly (readonly [from: number, value: Value])[];

/** A share, and the lane of the server that the matching pairs it with. */
export type Match = readonly [lane: number, share: number];

/** One server. */
export interface Lane {
  readonly server: string;
  readonly kind: string;
  /** In the order of their ends. */
  readonly spans: readonly Span[];
  readonly rows: Track<Row>;
}

/** A request, from its intent to its answer, or to the last event of its process. */
export type Span = readonly [from: number, to: number, kind: SpanKind];

export type SpanKind = 'query' | 'write' | 'abandoned' | 'open' | 'lost' | 'refusal' | 'error';

/** A server's row of the matrix. */
export interface Row {
  readonly condition: string;
  readonly message?: string;
  readonly cells: readonly Cell[];
}

/** `uncounted` is a complete share on a server that is draining, or whose word is not current. */
export type Cell = readonly [
  share: number,
  kind: 'planned' | 'partial' | 'needless' | 'held' | 'uncounted' | 'corrupt',
  percent?: number,
];

/** The time between an event and the one before it, in which no process had the upload. */
export interface Gap {
  readonly before: number;
  readonly kind: 'crash' | 'pause';
}
