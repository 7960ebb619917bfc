import { isUtf8 } from 'node:buffer';
import type { BigIntStats } from 'node:fs';
import { hasCode, WaybillError } from '../errors.js';
import { formatCap, LITERAL_MAX_BYTES, parseCap } from '../format/cap.js';
import { UNFINISHED_STATES, type PutSource, type Waybill } from '../index.js';
import type { Json } from '../base/json.js';
import { FileCache, digestOf, stampOf, type FileCacheEntry } from './file-cache.js';
import type { Confirmer } from './confirmer.js';
import type { PutReport } from './put-report.js';
import { showName } from './names.js';
import type { StoredEntry } from './results.js';
import {
  lstatSource,
  waitForTimestampTick,
  readChunks,
  readUpTo,
  retryAtLimit,
} from './source-files.js';
import { quote, throwIfAborted } from './tree-errors.js';

const ATTEMPTS_PER_FILE = 3;
const STREAM_CHUNK_BYTES = 256 * 1024;

/** How some content came to be on the grid. */
export type StoreResult = Omit<StoredEntry, 'path' | 'type'>;

export interface FileResult {
  readonly receipt: StoreResult;
  /** As the file was just before it was read. */
  readonly stats: BigIntStats;
  readonly changedWhileRead: boolean;
}

export interface StoreTerms {
  /** Marks this tree's uploads in the journal. */
  readonly root: Buffer;
  readonly confirmer: Confirmer;
  readonly report: PutReport;
  readonly verify: boolean;
  readonly signal: AbortSignal;
}

/** Gets files and directories onto the grid, with as little reading and sending as is safe. */
export class ContentStore {
  readonly catalogue: FileCache;
  readonly #waybill: Waybill;
  readonly #terms: StoreTerms;
  readonly #tree: string;
  readonly #unrenewed = new Set<string>();
  #hasProgress = false;

  constructor(waybill: Waybill, terms: StoreTerms) {
    this.catalogue = new FileCache(waybill);
    this.#waybill = waybill;
    this.#terms = terms;
    this.#tree = digestOf(terms.root);
  }

  async storeFile(
    path: Buffer,
    stats: BigIntStats,
    known: FileCacheEntry | undefined,
  ): Promise<FileResult> {
    const receipt = await this.#reuse(path, stampOf(stats), known);
    if (receipt) return { receipt, stats, changedWhileRead: false };
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#readAndStore(path);
      } catch (error) {
        if (!hasCode(error, 'SOURCE_CHANGED') || attempt === ATTEMPTS_PER_FILE) throw error;
      }
    }
  }

  async storeDirectory(path: Buffer, bytes: Uint8Array): Promise<StoreResult> {
    if (bytes.length <= LITERAL_MAX_BYTES) return literal('DIR2-LIT', bytes);
    const stamp = digestOf(bytes);
    const [known] = await this.catalogue.find([path]);
    let receipt = await this.#reuse(path, stamp, known);
    if (!receipt) {
      receipt = await this.#upload({ bytes }, `${showName(path)}/`, stamp);
      await this.#keep(path, stamp, receipt);
    }
    const cap = parseCap(receipt.cap);
    return { ...receipt, cap: formatCap('key' in cap ? { ...cap, kind: 'DIR2-CHK' } : cap) };
  }

  /** Gives up what interrupted runs began for files that have since changed or gone. */
  async cancelLeftovers(): Promise<void> {
    const uploads = this.#waybill.uploads({ states: UNFINISHED_STATES });
    const cancelling = [];
    for await (const { id, running, metadata } of uploads) {
      if (running || !this.#isOfTree(metadata)) continue;
      cancelling.push(this.#waybill.cancel(id).catch(() => undefined));
    }
    await Promise.all(cancelling);
  }

  /** An earlier run's cap, if the content is the same and the servers can be trusted to have it. */
  async #reuse(
    path: Buffer,
    stamp: string,
    known: FileCacheEntry | undefined,
  ): Promise<StoreResult | null> {
    if (known?.stamp !== stamp) return null;
    const { cap, happiness, confirmedAt } = known;
    const earlier = { cap, id: null, bytesSent: 0, action: 'unchanged' } as const;
    if (happiness === null) return { ...earlier, happiness, confirmedAt: null };
    const { confirmer } = this.#terms;
    this.#hasProgress = true;
    if (confirmer.isTrusted({ ...known, happiness })) return { ...earlier, happiness, confirmedAt };

    const now = await confirmer.confirm({ ...known, happiness });
    if (!now) return null;
    const { isComplete, ...confirmation } = now;
    const result: StoreResult = { ...earlier, ...confirmation, action: 'confirmed' };
    await this.#keep(path, stamp, isComplete ? result : { ...result, confirmedAt: 0 });
    return result;
  }

  async #readAndStore(path: Buffer): Promise<FileResult> {
    const stats = requireFile(path, await lstatSource(path));
    const stamp = stampOf(stats);
    await waitForTimestampTick(this.#waybill.clock, stats, this.#terms.signal);
    const content =
      stats.size <= LITERAL_MAX_BYTES &&
      (await retryAtLimit(this.#waybill.clock, () => readUpTo(path, LITERAL_MAX_BYTES)));
    const receipt = content
      ? literal('LIT', content)
      : await this.#upload(sourceAt(path), showName(path), stamp);
    const after = await lstatSource(path).catch(() => undefined);
    const changedWhileRead = after !== undefined && stampOf(requireFile(path, after)) !== stamp;
    // The times of a file that misreports its size say nothing of its content either.
    if (!changedWhileRead && contentBytes(receipt.cap) === Number(stats.size))
      await this.#keep(path, stamp, receipt);
    return { receipt, stats, changedWhileRead };
  }

  /**
   * A request goes on with an unfinished upload only if their metadata are equal. So the stamp
   * keeps a file that was edited since a crash from being finished with its old content.
   */
  async #upload(source: PutSource, label: string, stamp: string): Promise<StoreResult> {
    const { signal, verify, report } = this.#terms;
    throwIfAborted(signal);
    const metadata = { waybillTree: this.#tree, stamp };
    const upload = await this.#waybill.put({
      label,
      metadata,
      signal,
      verify,
      patient: this.#hasProgress,
      ...source,
    });
    let counted = 0;
    const count = ({ bytesSent }: { bytesSent: number }): void => {
      if (bytesSent > counted) report.sent(bytesSent - counted);
      counted = bytesSent;
    };
    const result = await upload.on('progress', count).result;
    count(result);
    const {
      id,
      cap,
      bytesSent,
      happiness,
      storageIndex,
      updatedAt,
      unrenewed,
      missed = [],
    } = result;
    this.#hasProgress ||= storageIndex !== null;
    report.missed(missed.map(({ server }) => server));
    report.unrenewed(unrenewed);
    if (unrenewed.length > 0) this.#unrenewed.add(id);
    return storageIndex === null
      ? { id, cap, bytesSent, happiness: null, confirmedAt: null, action: 'stored' }
      : { id, cap, bytesSent, happiness, confirmedAt: updatedAt, action: 'stored' };
  }

  #keep(path: Buffer, stamp: string, result: StoreResult): Promise<void> {
    const { id, cap, happiness } = result;
    const confirmedAt = id !== null && this.#unrenewed.delete(id) ? 0 : result.confirmedAt;
    return this.catalogue.keep(path, { stamp, cap, happiness, confirmedAt: confirmedAt ?? 0 });
  }

  #isOfTree(metadata: Json): boolean {
    return new Map(Object.entries(metadata ?? {})).get('waybillTree') === this.#tree;
  }
}

function contentBytes(text: string): number {
  const cap = parseCap(text);
  return 'data' in cap ? cap.data.length : cap.size;
}

/** Content that its cap holds whole. */
export function literal(kind: 'LIT' | 'DIR2-LIT', data: Uint8Array): StoreResult {
  const cap = formatCap({ kind, data });
  return { cap, action: 'stored', id: null, happiness: null, confirmedAt: null, bytesSent: 0 };
}

/** `put` takes a path as text. A file whose path is not text goes through the spool. */
function sourceAt(path: Buffer): PutSource {
  return isUtf8(path)
    ? { path: path.toString() }
    : { stream: readChunks(path, STREAM_CHUNK_BYTES) };
}

function requireFile(path: Buffer, stats: BigIntStats): BigIntStats {
  if (stats.isFile()) return stats;
  const problem = `${quote(path)} stopped being a file while it was stored. Run this again.`;
  throw new WaybillError('SOURCE_CHANGED', problem);
}
