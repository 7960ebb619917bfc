import type { Json } from '../../base/json.js';
import { compareKeys, type Entry, type Head, type Segment, type TailEntry } from '../head/head.js';
import type { CatalogueReader } from './segment.js';
import { Snapshot } from './snapshot.js';

/** The changes of one commit. `get` sees them, and `base` is the catalogue without them. */
export class Transaction {
  readonly base: Snapshot;
  segments: readonly Segment[];
  layoutVersion: number;
  treeVersion: number;
  nameChanges: number;
  historyStart: number | null;
  /** The entry of the newest version of each name that it has changed. */
  readonly changedNames = new Map<string, Entry>();
  readonly #changes = new Map<string, Json>();
  readonly #tail: Map<string, TailEntry>;

  constructor(
    head: Head,
    /** The version of the head that this will become. */
    readonly version: number,
    reader: CatalogueReader,
  ) {
    this.base = new Snapshot(head, reader);
    this.segments = head.segments;
    this.layoutVersion = head.layoutVersion;
    this.treeVersion = head.treeVersion;
    this.nameChanges = head.nameChanges;
    this.historyStart = head.historyStart;
    this.#tail = new Map(head.tail.map((entry) => [entry[0], entry]));
  }

  async get(key: string): Promise<Json> {
    const entry = this.#changes.get(key);
    return entry === undefined ? this.base.get(key) : entry;
  }

  /** A value of null deletes the key. */
  set(key: string, value: Json): void {
    this.#changes.set(key, value);
    this.#tail.set(key, [key, value, this.version]);
  }

  /** A compaction that began before this is void. */
  setSegments(segments: readonly Segment[]): void {
    this.segments = segments;
    this.layoutVersion = this.version;
  }

  /** Drops the entries that hide a key. Only a head without segments can do without them. */
  dropDeletions(): void {
    for (const [key, entry] of this.#tail) if (entry[1] === null) this.#tail.delete(key);
  }

  /** Adds an entry of a segment to the tail, unless the tail has a newer one. */
  addOlder(key: string, value: Json): void {
    if (!this.#tail.has(key)) this.#tail.set(key, [key, value, this.version]);
  }

  /** Drops from the tail what a new segment holds: the entries up to this version. */
  trimTail(version: number): void {
    for (const [key, entry] of this.#tail) if (entry[2] <= version) this.#tail.delete(key);
  }

  toHead(): Head {
    const { segments, layoutVersion, treeVersion, nameChanges, historyStart } = this;
    const tail = [...this.#tail.values()].sort(([a], [b]) => compareKeys(a, b));
    return {
      ...this.base.head,
      segments,
      layoutVersion,
      treeVersion,
      nameChanges,
      historyStart,
      tail,
    };
  }
}
