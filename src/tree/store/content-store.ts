import { isUtf8 } from 'node:buffer';
import type { Waybill } from '../../api/waybill.js';
import { sleep } from '../../base/clock.js';
import { ignoreError } from '../../base/ignore-error.js';
import type { JsonObject } from '../../base/json.js';
import { hasCode, messageOf, WaybillError } from '../../errors.js';
import {
  asDirectoryCap,
  contentSizeOf,
  formatCap,
  LITERAL_MAX_BYTES,
  parseCap,
} from '../../format/cap.js';
import { UNFINISHED_STATES } from '../../machine/events.js';
import type { PutRequest, PutSource } from '../../orchestrator/put-request.js';
import { UploadError } from '../../orchestrator/upload-status.js';
import type { Confirmer } from '../cache/confirmer.js';
import { digestOf, type CachedFile, type CacheEntry, type FileCache } from '../cache/file-cache.js';
import { msUntilNextTick, type SourceStats } from '../disk/source-stats.js';
import { bytesOf, showPath, type DiskPath } from '../paths.js';
import type { TreeName } from '../read/previous-tree.js';
import type { StoreResult } from '../results.js';
import { treeIdOf } from '../runs/run-records.js';
import type { CacheableEntry, SourceEntry } from '../scan/directory-scanner.js';
import { lstatSource, readChunks, readUpTo, retryAtLimit } from '../scan/source-files.js';
import { quotePath, throwIfAborted } from '../tree-errors.js';
import type { PutReport } from './put-report.js';

const STREAM_CHUNK_BYTES = 256 * 1024;

/** A result, and what the cache should say of it. A record of null changes nothing. */
export interface RecordedResult {
  readonly result: StoreResult;
  readonly record: Omit<CachedFile, 'stamp' | 'isOnThisGrid'> | null;
}

export interface FileResult {
  readonly result: StoreResult;
  /** As the file was just before it was read. */
  readonly stats: SourceStats;
  readonly changedWhileRead: boolean;
  /** The GCM tag of a member. */
  readonly tag?: string | undefined;
}

/** The vault that a tree is stored in. */
export interface TreeVault {
  readonly id: string;
  readonly convergence: Uint8Array;
  /** Goes into the metadata of every upload. */
  readonly metadata: JsonObject;
  /** False if the vault has collected the file, whatever the cache and the servers say. */
  owns(cap: string): Promise<boolean>;
  readonly treeName: TreeName;
  /** Hears the cap of each file and directory that is taken from the name's previous tree. */
  readonly onCarried: (cap: string) => void;
}

export interface ContentStoreDeps {
  readonly vault: TreeVault | undefined;
  /** Marks this tree's uploads in the journal. */
  readonly treeId: string;
  readonly cache: FileCache;
  readonly confirmer: Confirmer;
  readonly report: PutReport;
  readonly verify: boolean;
  /** Whether to read files that look unchanged. */
  readonly force: boolean;
  readonly signal: AbortSignal;
}

/** Stores files and directories as uploads of their own, with as little reading as is safe. */
export class ContentStore {
  readonly #waybill: Waybill;
  readonly #deps: ContentStoreDeps;
  #hasProgress = false;

  constructor(waybill: Waybill, deps: ContentStoreDeps) {
    this.#waybill = waybill;
    this.#deps = deps;
  }

  /** Makes every upload of this run wait out an outage. */
  assumeProgress(): void {
    this.#hasProgress = true;
  }

  /** An upload reads its source twice. So a file that changes meanwhile is copied, and the copy stored. */
  async storeFile({ location, stats, cached }: SourceEntry): Promise<FileResult> {
    const result = !this.#deps.force && (await this.#reuseAndRecord(location, stats.stamp, cached));
    if (result) return { result, stats, changedWhileRead: false };
    try {
      return await this.#readAndStore(location, sourceAt);
    } catch (error) {
      if (!hasCode(error, 'SOURCE_CHANGED')) throw error;
    }
    try {
      return await this.#readAndStore(location, copyOf);
    } catch (cause) {
      if (!hasCode(cause, 'OUTPUT_FAILED')) throw cause;
      const problem = `${quotePath(location)} keeps changing, and could not be copied. ${messageOf(cause)}`;
      throw new WaybillError('SOURCE_CHANGED', problem, { cause });
    }
  }

  async storeDirectory(
    { location, cached }: CacheableEntry,
    bytes: Uint8Array,
    stamp = digestOf(bytes),
  ): Promise<StoreResult> {
    if (bytes.length <= LITERAL_MAX_BYTES) return literal('DIR2-LIT', bytes);
    let result = await this.#reuseAndRecord(location, stamp, cached);
    if (!result) {
      const { stored } = await this.startUpload({ bytes, label: `${showPath(location)}/` }, stamp);
      result = await this.#record(location, stamp, await stored);
    }
    return { ...result, cap: asDirectoryCap(result.cap) };
  }

  /** An earlier run's upload, if the servers can be trusted to have it or confirm that they do. */
  async reuse(cached: CachedFile): Promise<RecordedResult | null> {
    const { cap, happiness, confirmedAt } = cached;
    const earlier = { cap, id: null, bytesSent: 0, action: 'unchanged', happiness } as const;
    if (happiness === null) return { result: { ...earlier, confirmedAt: null }, record: null };
    const { confirmer, vault } = this.#deps;
    if (vault && !(await vault.owns(cap))) return null;
    this.#hasProgress = true;
    if (confirmer.isTrusted({ ...cached, happiness })) {
      return { result: { ...earlier, confirmedAt }, record: null };
    }
    const now = await confirmer.confirm({ ...cached, happiness });
    if (!now) return null;
    const { isComplete, ...confirmation } = now;
    return {
      result: { ...earlier, ...confirmation, action: 'confirmed' },
      record: { cap, happiness: now.happiness, confirmedAt: isComplete ? now.confirmedAt : 0 },
    };
  }

  /**
   * Resolves once the upload is durable. A request goes on with an unfinished upload only if their
   * metadata are equal, so the stamp keeps a file that was edited since a crash from being finished
   * with its old content. `contentBytes` is how much of the tree's files it holds.
   */
  async startUpload(
    request: PutRequest,
    stamp: string,
    contentBytes = 0,
  ): Promise<{ readonly stored: Promise<RecordedResult> }> {
    const { treeId, vault, signal, verify, report } = this.#deps;
    throwIfAborted(signal);
    const metadata = { waybillTree: treeId, stamp, ...vault?.metadata };
    const patient = this.#hasProgress;
    const upload = await this.#waybill.put({ ...request, metadata, signal, verify, patient });
    let counted = 0;
    const count = ({ bytesSent }: { bytesSent: number }): void => {
      if (bytesSent > counted) report.sent(bytesSent - counted);
      counted = bytesSent;
    };
    const { meter } = report;
    if (meter) {
      upload.on('progress', (progress) => meter.uploadMoved(progress, contentBytes));
      void upload.result.catch(ignoreError).then(() => meter.uploadEnded(upload.id));
    }
    const stored = upload.on('progress', count).result.then((outcome): RecordedResult => {
      const { id, cap, bytesSent, happiness, updatedAt: confirmedAt, unrenewed } = outcome;
      count(outcome);
      if (outcome.storageIndex === null) return literalResult(cap, id);
      this.#hasProgress = true;
      report.missed((outcome.missed ?? []).map(({ server }) => server));
      report.unrenewed(unrenewed);
      if (happiness < this.#waybill.terms.total) report.troubled(id);
      return {
        result: { id, cap, bytesSent, happiness, confirmedAt, action: 'stored' },
        record: { cap, happiness, confirmedAt: unrenewed.length > 0 ? 0 : confirmedAt },
      };
    });
    stored.catch((error: unknown) => {
      // A file that changed is stored from a copy, or is listed as skipped.
      if (error instanceof UploadError && error.code !== 'SOURCE_CHANGED') {
        report.troubled(upload.id);
      }
    });
    return { stored };
  }

  /** Gives up what interrupted runs began for files that have since changed or gone. */
  async cancelLeftovers(): Promise<void> {
    const uploads = this.#waybill.uploads({ states: UNFINISHED_STATES });
    const cancelling = [];
    for await (const { id, running, metadata } of uploads) {
      if (running || treeIdOf({ metadata }) !== this.#deps.treeId) continue;
      cancelling.push(this.#waybill.cancel(id).catch(ignoreError));
    }
    await Promise.all(cancelling);
  }

  async #reuseAndRecord(
    location: DiskPath,
    stamp: string,
    cached: CacheEntry | undefined,
  ): Promise<StoreResult | null> {
    if (cached?.stamp !== stamp || 'packId' in cached) return null;
    const reused = await this.reuse(cached);
    return reused && this.#record(location, stamp, reused);
  }

  async #readAndStore(
    location: DiskPath,
    open: (location: DiskPath, size: number) => PutSource,
  ): Promise<FileResult> {
    const { clock } = this.#waybill;
    const stats = requireFile(location, await lstatSource(location));
    const { stamp, size } = stats;
    const waitMs = msUntilNextTick(stats, clock.now());
    if (waitMs > 0) await sleep(clock, waitMs, this.#deps.signal);
    const data =
      size <= LITERAL_MAX_BYTES &&
      (await retryAtLimit(clock, () => readUpTo(location, LITERAL_MAX_BYTES)));
    const request = (): PutRequest => ({ ...open(location, size), label: showPath(location) });
    // A forced run must not finish an upload that an ordinary one began under the same stamp.
    const uploadStamp = this.#deps.force ? `${stamp} forced` : stamp;
    const stored = data
      ? literalResult(formatCap({ kind: 'LIT', data }), null)
      : await (
          await this.startUpload(request(), uploadStamp, size)
        ).stored;
    const { result } = stored;
    const after = await lstatSource(location).catch(ignoreError);
    const changedWhileRead = after !== undefined && requireFile(location, after).stamp !== stamp;
    // The times of a file that misreports its size say nothing of its content either.
    const isCacheable = !changedWhileRead && contentSizeOf(parseCap(result.cap)) === size;
    if (isCacheable) await this.#record(location, stamp, stored);
    return { result, stats, changedWhileRead };
  }

  async #record(
    location: DiskPath,
    stamp: string,
    { result, record }: RecordedResult,
  ): Promise<StoreResult> {
    if (record) {
      this.#deps.cache.set(location, { ...record, stamp });
      await this.#deps.cache.save();
    }
    return result;
  }
}

/** Content that its cap holds whole. */
export function literal(kind: 'LIT' | 'DIR2-LIT', data: Uint8Array): StoreResult {
  return literalResult(formatCap({ kind, data }), null).result;
}

function literalResult(cap: string, id: string | null): RecordedResult {
  return {
    result: { cap, action: 'stored', id, happiness: null, confirmedAt: null, bytesSent: 0 },
    record: { cap, happiness: null, confirmedAt: 0 },
  };
}

/** `put` takes a path as text. A file whose path is not text goes through the spool. */
function sourceAt(location: DiskPath): PutSource {
  const path = bytesOf(location);
  return isUtf8(path)
    ? { path: path.toString() }
    : { stream: readChunks(location, STREAM_CHUNK_BYTES) };
}

/** The copy ends at the size that the file had, or it might never catch up with a growing one. */
function copyOf(location: DiskPath, size: number): PutSource {
  return { stream: readChunks(location, STREAM_CHUNK_BYTES, size) };
}

function requireFile(location: DiskPath, stats: SourceStats): SourceStats {
  if (stats.type === 'file') return stats;
  const problem = `${quotePath(location)} stopped being a file while it was stored. Run this again.`;
  throw new WaybillError('SOURCE_CHANGED', problem);
}
