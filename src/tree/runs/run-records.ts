/* What the record of a run has besides, if the run is a call of `putTree`. */
import * as z from 'zod/mini';
import type { Waybill } from '../../api/waybill.js';
import type { Json } from '../../base/json.js';
import type { ErrorCode } from '../../errors.js';
import { asDirectoryCap } from '../../format/cap.js';
import { readRuns } from '../../journal/runs/read-runs.js';
import type { UploadStatus } from '../../orchestrator/upload-status.js';
import { isRunning } from '../../runtime/process-tags.js';
import { runtimeOf } from '../../runtime/runtime.js';
import type { PutTreeProgress, SkippedEntry } from '../results.js';

/** One call of `putTree`, or one `put -r` of a directory. */
export interface TreeRun extends PutTreeProgress {
  readonly id: string;
  /** The label that it was given, or else its directory. */
  readonly label: string;
  readonly directory: string;
  /** `VAULT:NAME`, if it was stored in a vault. */
  readonly storedAs: string | null;
  /** `transfer` means unfinished: under way if `running`, and otherwise interrupted. */
  readonly state: 'transfer' | 'succeed' | 'fail' | 'pause' | 'cancel';
  readonly running: boolean;
  /** Once it has succeeded. It is a secret. */
  readonly cap: string | null;
  /** The least of any file or directory. Null without a cap, or if the cap holds the whole tree. */
  readonly happiness: number | null;
  /** The happiness of a file that has each share on a server of its own. */
  readonly fullHappiness: number;
  readonly createdAt: number;
  readonly updatedAt: number;
  readonly error: { readonly code: ErrorCode; readonly message: string } | null;
  /** The first 20, as are the other lists. */
  readonly skipped: readonly SkippedEntry[];
  /** How many of the skipped entries keep their earlier copy. */
  readonly carriedCount: number;
  readonly changedWhileRead: readonly string[];
  readonly goneEmpty: readonly string[];
  readonly missedServers: readonly string[];
  readonly unrenewed: readonly string[];
  /** The ids of its uploads that failed, paused or fell short of full happiness. */
  readonly troubledUploads: readonly string[];
  readonly troubledCount: number;
  /** The id of the upload that holds the root directory, if this run made one. */
  readonly rootUpload: string | null;
  /** The uploads that it created have a `number` above this. */
  readonly afterUpload: number;
  /** The same for all runs of one directory, and in the metadata of their uploads. */
  readonly treeId: string | null;
}

export type TreeRunRecord = Omit<TreeRun, 'running'>;

const TEXT = z.string();
const NUMBER = z.number();
const TEXTS = z.array(TEXT);
const TEXT_OR_NULL = z.nullable(TEXT);
/** Any text, because a later release may have more codes. */
const CODE = z.custom<ErrorCode>((code) => typeof code === 'string');
const PROBLEM = { code: CODE, message: TEXT };
const RUN_RECORD = z.object({
  id: TEXT,
  label: TEXT,
  directory: TEXT,
  storedAs: TEXT_OR_NULL,
  state: z.enum(['transfer', 'succeed', 'fail', 'pause', 'cancel']),
  cap: TEXT_OR_NULL,
  happiness: z.nullable(NUMBER),
  fullHappiness: NUMBER,
  createdAt: NUMBER,
  updatedAt: NUMBER,
  error: z.nullable(z.object(PROBLEM)),
  files: NUMBER,
  directories: NUMBER,
  symlinks: NUMBER,
  bytes: NUMBER,
  skippedCount: NUMBER,
  unchangedFiles: NUMBER,
  bytesSent: NUMBER,
  skipped: z.array(z.object({ path: TEXT, ...PROBLEM, carried: z.optional(z.boolean()) })),
  // The records of earlier releases lack it.
  carriedCount: z._default(NUMBER, 0),
  changedWhileRead: TEXTS,
  goneEmpty: TEXTS,
  missedServers: TEXTS,
  unrenewed: TEXTS,
  troubledUploads: TEXTS,
  troubledCount: NUMBER,
  rootUpload: TEXT_OR_NULL,
  afterUpload: NUMBER,
  treeId: TEXT_OR_NULL,
});
const TREE_METADATA = z.object({ waybillTree: TEXT });

export function storedFormOf(record: TreeRunRecord): Json {
  return JSON.parse(JSON.stringify(z.parse(RUN_RECORD, record))) as Json;
}

/** The runs of `putTree` that the journal knows, newest first, read a page at a time. */
export async function* listTreeRuns(waybill: Waybill): AsyncIterable<TreeRun> {
  const journal = await runtimeOf(waybill).auditedJournal();
  for await (const run of readRuns(journal, { order: 'newest', onlyTrees: true })) {
    const tree = z.safeParse(RUN_RECORD, run.tree).data;
    if (tree) yield { ...tree, running: isRunning(run) };
  }
}

/** The `treeId` of the runs that an upload belongs to, if it is a part of a tree. */
export function treeIdOf({ metadata }: Pick<UploadStatus, 'metadata'>): string | undefined {
  return z.safeParse(TREE_METADATA, metadata).data?.waybillTree;
}

/** The journal has a directory's cap as that of a file, which `getTree` would refuse. */
export function withTreeCap(upload: UploadStatus, run?: TreeRun): UploadStatus {
  if (run?.rootUpload === upload.id) return { ...upload, cap: run.cap };
  const isDirectory = upload.label.endsWith('/') && treeIdOf(upload) !== undefined;
  if (!isDirectory || upload.cap === null) return upload;
  return { ...upload, cap: asDirectoryCap(upload.cap) };
}

/** The latest run that an upload was the root of, or else the one that created it. */
export async function runOfUpload(
  waybill: Waybill,
  upload: UploadStatus,
): Promise<TreeRun | undefined> {
  const treeId = treeIdOf(upload);
  if (treeId === undefined) return undefined;
  for await (const run of listTreeRuns(waybill)) {
    const isCreator = run.treeId === treeId && run.afterUpload < upload.number;
    if (isCreator || run.rootUpload === upload.id) return run;
  }
  return undefined;
}
