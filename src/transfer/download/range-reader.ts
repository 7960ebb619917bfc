import { LRUCache } from 'lru-cache';
import { CancelScope, unlessAborted } from '../../base/cancel-scope.js';
import type { Clock } from '../../base/clock.js';
import { hasCode, WaybillError } from '../../errors.js';
import { formatCap, verifyCapOf, type ChkCap } from '../../format/cap.js';
import { cipherAt } from '../../format/cipher.js';
import { segmentBytesAt } from '../../format/geometry.js';
import type { ByteRange } from '../../storage/storage-server.js';
import { ReadSession } from './read-session.js';
import { SegmentReader } from './segment-reader.js';
import { runLength, runsOver, type SegmentRun } from './segment-runs.js';
import type { ShareSearch } from './share-search.js';

/** A longer range is streamed, so that it neither needs this much memory nor flushes the cache. */
export const MAX_CACHED_RANGE_BYTES = 5 * 2 ** 20;
const CACHE_BYTES = 32 * 2 ** 20;
const MAX_OPEN_FILES = 64;
/** After this long, the servers are asked again which shares they hold. */
const MAX_FILE_AGE_MS = 60_000;
/** A read that starts within this many segments after the last one counts as sequential. */
const MAX_SEQUENTIAL_GAP = 8;
/** The files of this many recent fetches share the memory for read-ahead. */
const RECENT_FETCHES = 16;

/** A file whose listings, extension block and hash trees are known. */
interface OpenFile {
  readonly cap: ChkCap;
  readonly key: string;
  readonly session: ReadSession;
  readonly reader: Promise<SegmentReader>;
  readonly openedAt: number;
  /** Reads and fetches that still need the session. */
  users: number;
  isEvicted: boolean;
  lastSegment: number;
  /** How many segments to read ahead. It doubles while reads are sequential. */
  readAhead: number;
}

export interface RangeReaderOptions {
  readonly clock: Clock;
  readonly timeoutMs: number;
  /** Closes every open file. */
  readonly signal: AbortSignal;
  searchFor(cap: ChkCap): Omit<ShareSearch, 'wanted'>;
}

/**
 * Reads small ranges of files through a bounded cache of open files and verified segments. So a
 * second range needs no new listing, and reading a file's ranges in order fetches it once.
 */
export class RangeReader {
  readonly #options: RangeReaderOptions;
  readonly #scope: CancelScope;
  readonly #files = new LRUCache<string, OpenFile>({
    max: MAX_OPEN_FILES,
    dispose(file) {
      file.isEvicted = true;
      closeIfUnused(file);
    },
  });
  /** Plaintext by cap and segment number. Files are immutable, so it never goes stale. */
  readonly #segments = new LRUCache<string, Promise<Uint8Array>>({ maxSize: CACHE_BYTES });
  readonly #keys = new WeakMap<ChkCap, string>();
  #recentFetches: string[] = [];

  constructor(options: RangeReaderOptions) {
    this.#options = options;
    this.#scope = new CancelScope(options.signal);
  }

  /** The range must lie inside the file. The result may share memory with the cache. */
  async read(cap: ChkCap, range: ByteRange, signal: AbortSignal): Promise<Uint8Array> {
    try {
      return await unlessAborted(this.#readOrReopen(cap, range), signal);
    } catch (error) {
      if (!signal.aborted) throw error;
      throw new WaybillError('ABORTED', 'Reading the file was aborted.', { cause: signal.reason });
    }
  }

  async #readOrReopen(cap: ChkCap, range: ByteRange): Promise<Uint8Array> {
    const key = this.#keys.get(cap) ?? formatCap(cap);
    this.#keys.set(cap, key);
    const cached = this.#files.get(key);
    const ageMs = cached ? this.#options.clock.now() - cached.openedAt : Infinity;
    if (cached && Math.abs(ageMs) < MAX_FILE_AGE_MS) {
      try {
        return await this.#readFrom(cached, range);
      } catch (error) {
        // Its shares may have moved since it was opened.
        if (!hasCode(error, 'UNRECOVERABLE')) throw error;
        const reopened = this.#files.get(key);
        if (reopened) return this.#readFrom(reopened, range);
      }
    }
    return this.#readFrom(this.#open(cap, key), range);
  }

  #open(cap: ChkCap, key: string): OpenFile {
    const { clock, timeoutMs } = this.#options;
    const session = new ReadSession(verifyCapOf(cap), {
      clock,
      timeoutMs,
      signal: this.#scope.signal,
    });
    const reader = SegmentReader.open(session, { ...this.#options.searchFor(cap), wanted: 'part' });
    const file = {
      cap,
      key,
      session,
      reader,
      openedAt: clock.now(),
      users: 0,
      isEvicted: false,
      lastSegment: -Infinity,
      readAhead: 0,
    };
    this.#files.set(key, file);
    return file;
  }

  async #readFrom(file: OpenFile, { offset, length }: ByteRange): Promise<Uint8Array> {
    file.users++;
    try {
      const reader = await file.reader;
      const { segmentSize } = reader.geometry;
      const first = Math.floor(offset / segmentSize);
      const end = Math.ceil((offset + length) / segmentSize);
      const loading = this.#load(file, reader, first, end);
      this.#readAhead(file, reader, first, end);
      const segments = await Promise.all(loading);
      const start = offset - first * segmentSize;
      const bytes = (segments.length === 1 ? segments[0] : undefined) ?? Buffer.concat(segments);
      return bytes.subarray(start, start + length);
    } catch (error) {
      if (!file.isEvicted) {
        this.#files.delete(file.key);
        if (hasCode(error, 'UNRECOVERABLE')) this.#options.searchFor(file.cap).onMissing?.([]);
      }
      throw error;
    } finally {
      file.users--;
      closeIfUnused(file);
    }
  }

  #readAhead(file: OpenFile, reader: SegmentReader, first: number, end: number): void {
    const gap = first - file.lastSegment;
    if (gap > MAX_SEQUENTIAL_GAP) file.readAhead = 0;
    const isAdvancing = gap <= MAX_SEQUENTIAL_GAP && end - 1 > file.lastSegment;
    if (gap > 0 || isAdvancing || gap < -MAX_SEQUENTIAL_GAP) file.lastSegment = end - 1;
    if (!isAdvancing) return;

    const { segmentSize, segmentCount } = reader.geometry;
    const fairBytes = CACHE_BYTES / 4 / Math.max(1, new Set(this.#recentFetches).size);
    const limit = Math.floor(fairBytes / segmentSize);
    file.readAhead = Math.min(limit, Math.max(1, 2 * file.readAhead));
    // Fetch when half of the window is used up, so that each fetch is of many segments.
    const halfway = end + Math.floor(file.readAhead / 2);
    if (this.#segments.has(`${file.key}/${halfway}`)) return;
    void this.#load(file, reader, end, Math.min(segmentCount, end + file.readAhead));
  }

  /** The segments from `first` up to `end`. Those that are not cached are fetched in runs. */
  #load(file: OpenFile, reader: SegmentReader, first: number, end: number): Promise<Uint8Array>[] {
    const segments: Promise<Uint8Array>[] = [];
    for (let next = first; next < end; next = first + segments.length) {
      const cached = this.#segments.get(`${file.key}/${next}`);
      if (cached) {
        segments.push(cached);
        continue;
      }
      let missingEnd = next + 1;
      while (missingEnd < end && !this.#segments.has(`${file.key}/${missingEnd}`)) missingEnd++;
      for (const run of runsOver(next, missingEnd, runLength(reader.geometry.segmentSize))) {
        segments.push(...this.#fetch(file, reader, run));
      }
    }
    return segments;
  }

  #fetch(file: OpenFile, reader: SegmentReader, run: SegmentRun): Promise<Uint8Array>[] {
    const { geometry } = reader;
    this.#recentFetches = [...this.#recentFetches.slice(1 - RECENT_FETCHES), file.key];
    file.users++;
    const fetching = reader.readSegments(run, file.session.signal).finally(() => {
      file.users--;
      closeIfUnused(file);
    });
    return Array.from({ length: run.count }, (_, index) => {
      const segment = run.first + index;
      const key = `${file.key}/${segment}`;
      const plaintext = fetching.then((segments) =>
        cipherAt(file.cap.key, segment * geometry.segmentSize).update(
          Buffer.concat(segments[index] ?? []),
        ),
      );
      this.#segments.set(key, plaintext, { size: segmentBytesAt(geometry, segment) });
      plaintext.catch(() => this.#segments.peek(key) === plaintext && this.#segments.delete(key));
      return plaintext;
    });
  }
}

function closeIfUnused(file: OpenFile): void {
  if (file.isEvicted && file.users === 0) file.session.close();
}
