import { randomBytes } from 'node:crypto';
import { toBase32 } from '../../format/base32.js';
import { parseCap, storageIndexOfCap, verifyCapOf } from '../../format/cap.js';
import { KEY_BYTES, storageIndexOf } from '../../format/hashes.js';
import { weightOf } from '../catalogue/entry-weight.js';
import {
  condemnedFiles,
  entryOfCondemned,
  entryOfFile,
  liveFiles,
  type CondemnedFile,
  type VaultFile,
} from '../catalogue/file-table.js';
import { entryOfVersion } from '../catalogue/names.js';
import { isLackOfRoom, uploadSegment } from '../catalogue/upload-segment.js';
import type { VaultContext } from '../context.js';
import { compareKeys, type Entry, type Segment } from '../head/head.js';
import type { LineContent } from '../head/start-line.js';
import { collectedError } from '../put/vault-uploader.js';
import { historyStartOf } from '../read/history-start.js';
import type { NameView } from '../read/name-view.js';
import type { NameVerdicts } from './judge-names.js';
import type { SalvageSources } from './sources.js';

/**
 * The content of a head that has every version of every name in the view. It has no salts, so that
 * no storage index which one history has condemned is ever used again.
 */
export async function rebuildCatalogue(
  context: VaultContext,
  { view, gaps }: SalvageSources,
  verdicts: NameVerdicts,
): Promise<Omit<LineContent, 'writer'>> {
  const now = context.clock.now();
  const heads = view.snapshots.map(({ head }) => head);
  const version = Math.max(...heads.map((head) => head.version)) + 1;
  // Every version gets a new key, so that a collection that is under way drops none.
  const firstChange = Math.max(...heads.map((head) => head.nameChanges));
  const fileEntries = await joinFileTables(view, verdicts, { time: now, version });
  async function* pages(): AsyncGenerator<readonly Entry[], void> {
    yield fileEntries;
    for await (const histories of view.all()) {
      yield histories.flatMap((history) =>
        history.map((one, index) => {
          const change = firstChange + history.length - 1 - index;
          return entryOfVersion({ ...one, isLost: verdicts.isLost(one, index) }, change);
        }),
      );
    }
  }
  const { segments, entries } = await store(context, pages, { time: now, version });
  const starts = await Promise.all(view.snapshots.map((snapshot) => historyStartOf(snapshot, now)));
  return {
    version,
    nameChanges: firstChange + verdicts.longestHistory,
    treeVersion: version,
    layoutVersion: version,
    salvagedAt: now,
    historyStart: gaps.size > 0 ? now : Math.max(...starts),
    commits: heads[0]?.commits ?? [],
    segments,
    tail: entries.map(([key, value]) => [key, value, version]),
  };
}

type Stamp = Pick<VaultFile, 'time' | 'version'>;

/** A file that any history has, or any version needs, is alive. A collection judges it afresh. */
async function joinFileTables(
  view: NameView,
  verdicts: NameVerdicts,
  stamp: Stamp,
): Promise<Entry[]> {
  const files = new Map<string, VaultFile>();
  const condemned = new Map<string, CondemnedFile>();
  for (const snapshot of view.snapshots.toReversed()) {
    for await (const page of liveFiles(snapshot)) {
      for (const [key, file] of page) files.set(key, file);
    }
    for await (const page of condemnedFiles(snapshot)) {
      for (const [key, file] of page) condemned.set(key, file);
    }
  }
  for (const [storageIndex, { verifyCap }] of verdicts.files) {
    if (!files.has(storageIndex)) files.set(storageIndex, fileOf(verifyCap, stamp));
  }
  for (const { cap } of view.snapshots.flatMap(({ head }) => head.segments)) {
    const storageIndex = storageIndexOfCap(cap);
    if (storageIndex) files.set(storageIndex, { ...fileOf(cap, stamp), isCatalogue: true });
  }
  const entries = [
    ...[...files].map(([key, file]) => entryOfFile(key, file)),
    ...[...condemned]
      .filter(([key]) => !files.has(key))
      .map(([key, file]) => entryOfCondemned(key, file)),
  ];
  return entries.sort(([a], [b]) => compareKeys(a, b));
}

function fileOf(cap: string, stamp: Stamp): VaultFile {
  const { size = 0, needed = 1, total = 0 } = verifyCapOf(parseCap(cap)) ?? {};
  return { contentId: '', storedBytes: Math.ceil((size * total) / needed), claims: [], ...stamp };
}

/** A small catalogue stays in the head, and a large one becomes one segment. */
async function store(
  context: VaultContext,
  pages: () => AsyncIterable<readonly Entry[]>,
  stamp: Stamp,
): Promise<{ segments: Segment[]; entries: Entry[] }> {
  const { runtime, secrets, forgottenFiles } = context;
  let entries: Entry[] = [];
  for await (const page of pages()) {
    entries = entries.concat(page);
    if (weightOf(entries) >= runtime.vaultLimits.flushEntries) break;
  }
  if (weightOf(entries) < runtime.vaultLimits.flushEntries) return { segments: [], entries };

  const keys = `${secrets.id} salvage`;
  runtime.services.keyProviders.set(keys, {
    convergence: secrets.convergence,
    // No catalogue can take a claim yet. If the salvage stops, a later collection finds this note.
    async claim() {
      const key = randomBytes(KEY_BYTES);
      const storageIndex = toBase32(storageIndexOf(key));
      await context.journalFiles.set(storageIndex, true);
      await forgottenFiles.set(storageIndex, stamp.time);
      return key;
    },
    reclaim: () => Promise.reject(collectedError()),
  });
  const { segment, storageIndex } = await uploadSegment(context, keys, pages()).catch(
    async (error: unknown) => {
      if (!isLackOfRoom(error)) throw error;
      await context.servers.reserves.release();
      return uploadSegment(context, keys, pages());
    },
  );
  const own = storageIndex === null ? [] : [entryOfFile(storageIndex, fileOf(segment.cap, stamp))];
  return { segments: [segment], entries: own };
}
