import pMap from 'p-map';
import { CancelScope } from '../../base/cancel-scope.js';
import { findVaultFile, releaseFile, touchFile } from '../catalogue/file-table.js';
import {
  currentVersion,
  nameHistories,
  objectOf,
  replaceCap,
  type NameVersion,
} from '../catalogue/names.js';
import type { Snapshot } from '../catalogue/snapshot.js';
import { ReachableFiles, requireAllRead } from '../files/reachable-files.js';
import type { VaultObject } from '../results.js';
import type { VaultParts } from '../vault-parts.js';
import type { GracePeriod } from './grace-period.js';
import { MemberMover } from './member-mover.js';
import { findSparsePacks } from './sparse-packs.js';

/** Rewriting a tree's directories leaves dead ones in other packs, which the next round finds. */
const MAX_ROUNDS = 4;
const NAME_CONCURRENCY = 1024;

/** Moves what is live out of sparse packs, and resolves to how many packs that has emptied. */
export async function repackVault(
  parts: VaultParts,
  graceOf: (snapshot: Snapshot) => GracePeriod,
  signal: AbortSignal,
): Promise<number> {
  const { context } = parts;
  let packs = 0;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const emptied = await context.catalogue.readCommitted(async (snapshot) => {
      const sparse = await findSparsePacks(context, snapshot, graceOf(snapshot), signal);
      return sparse.size === 0 ? 0 : moveNames(parts, snapshot, sparse, signal);
    });
    if (emptied === 0) break;
    packs += emptied;
  }
  return packs;
}

async function moveNames(
  parts: VaultParts,
  snapshot: Snapshot,
  sparse: ReadonlySet<string>,
  signal: AbortSignal,
): Promise<number> {
  const { context, uploader } = parts;
  const mover = new MemberMover(parts, sparse, signal);
  const moveOne = async (version: NameVersion): Promise<void> => {
    const object = objectOf(version);
    const cap = object && (await mover.move(object.cap));
    if (cap && cap !== object.cap) await commitCap(parts, { ...version, object }, cap, signal);
  };
  const tasks = new CancelScope();
  try {
    await pMap(currentVersions(snapshot), (version) => tasks.track(moveOne(version)), {
      concurrency: NAME_CONCURRENCY,
    });
  } catch (error) {
    await tasks.join();
    await uploader.abandon([...mover.uploaded]);
    throw error;
  }
  const claim = await uploader.newClaim();
  await context.catalogue.commit(async (transaction) => {
    for (const file of mover.uploaded) await releaseFile(transaction, file, claim);
  });
  return mover.emptied.size;
}

async function* currentVersions(snapshot: Snapshot): AsyncGenerator<NameVersion, void> {
  for await (const histories of nameHistories(snapshot)) {
    yield* histories.flatMap(([current]) => current ?? []);
  }
}

/** A name that has changed meanwhile is left alone. */
async function commitCap(
  { context, names }: VaultParts,
  version: NameVersion & { readonly object: VaultObject },
  cap: string,
  signal: AbortSignal,
): Promise<void> {
  const { name, object } = version;
  const filesOf = async (root: string): Promise<Set<string>> => {
    const reached = new ReachableFiles(context.waybill, signal);
    await reached.addObjects([{ ...object, cap: root }]);
    requireAllRead(reached.unread, 'The repack stopped');
    return new Set(reached.files.keys());
  };
  const [former, needed] = await Promise.all([filesOf(object.cap), filesOf(cap)]);
  await names.commit({
    name,
    guards: { signal },
    async apply(transaction, { time }) {
      const current = await currentVersion(transaction, name);
      if (current?.key !== version.key || current.object?.cap !== object.cap) return;
      const added = [...needed].filter((file) => !former.has(file));
      for (const file of added) if (!(await findVaultFile(transaction, file))) return;
      // Readers may be in the middle of the old packs, so their grace period starts now.
      const dropped = [...former].filter((file) => !needed.has(file));
      for (const file of [...added, ...dropped]) await touchFile(transaction, file, { time });
      replaceCap(transaction, current, cap);
    },
  });
}
