import { createHash } from 'node:crypto';
import { inBatches } from '../../base/arrays.js';
import { pagesOf } from '../../base/pages.js';
import type { VaultContext } from '../context.js';
import type { Head } from '../head/head.js';
import { findNeededFiles, type NeededFiles } from './needed-files.js';
import type { ReachedFile } from './reachable-files.js';

const JOURNAL_BATCH = 1000;
/** A digest of the catalogue and of its files, from when the journal was last made to list them. */
const LAST_UPDATE = 'last journal update';

/**
 * Finds the files that a vault needs, and makes the journal list those and no others. If `mayRecall`
 * is set and the vault has not changed, they come from the journal.
 */
export async function syncJournal(
  context: VaultContext,
  { mayRecall, signal }: { readonly mayRecall: boolean; readonly signal: AbortSignal },
): Promise<NeededFiles> {
  const listed = await JournalFiles.load(context);
  const recalled = mayRecall ? await listed.recall(signal) : undefined;
  if (recalled) return recalled;
  const needed = await findNeededFiles(context, signal);
  await listed.update(needed);
  return needed;
}

/** What the journal lists of a vault's files. It spares reading a catalogue that has not changed. */
class JournalFiles {
  readonly #context: VaultContext;
  /** Each file's label. It is undefined for a file that only an upload has noted. */
  readonly #labels = new Map<string, string | undefined>();

  private constructor(context: VaultContext) {
    this.#context = context;
  }

  /** Load it before the catalogue is read, so that a file that is added meanwhile is not forgotten. */
  static async load(context: VaultContext): Promise<JournalFiles> {
    const listed = new JournalFiles(context);
    for await (const page of pagesOf((after) => context.journalFiles.list({ after }))) {
      for (const [file, label] of page) {
        listed.#labels.set(file, typeof label === 'string' ? label : undefined);
      }
    }
    return listed;
  }

  /** Undefined unless the catalogue and the journal are as the last `update` left them. */
  async recall(signal: AbortSignal): Promise<NeededFiles | undefined> {
    const { catalogue, notes, runtime } = this.#context;
    const [lastDigest] = await notes.get([LAST_UPDATE]);
    if (typeof lastDigest !== 'string') return undefined;
    const { head, doubt } = await catalogue.readHead();
    if (doubt) throw doubt;
    if (digestOf(head, this.#labels.keys()) !== lastDigest) return undefined;

    const journal = await runtime.journal();
    const files = new Map<string, ReachedFile>();
    for (const batch of inBatches([...this.#labels.keys()], JOURNAL_BATCH)) {
      signal.throwIfAborted();
      for (const file of await Promise.all(batch.map((one) => journal.findFile(one)))) {
        const label = file && this.#labels.get(file.storageIndex);
        if (!file || label === undefined) return undefined;
        files.set(file.storageIndex, { verifyCap: file.verifyCap, label });
      }
    }
    return { snapshot: catalogue.snapshotOf(head), files, unread: [] };
  }

  /** Adds these files to the journal. If they are all that the vault needs, it forgets the others. */
  async update({ snapshot, files, unread }: NeededFiles): Promise<void> {
    const { runtime, journalFiles, notes, name, clock } = this.#context;
    const journal = await runtime.journal();
    const lease = { renewedAt: clock.now(), expiresAt: null, unrenewed: [] };
    for (const batch of inBatches([...files], JOURNAL_BATCH)) {
      const changed = batch.filter(([file, { label }]) => this.#labels.get(file) !== label);
      await journalFiles.setMany(changed.map(([file, { label }]) => [file, label]));
      await journal.addFiles(
        batch.map(([storageIndex, { verifyCap, label }]) => ({
          storageIndex,
          verifyCap,
          label: `${name}:${label}`,
          lease,
        })),
      );
    }
    if (unread.length > 0) return;
    const unneeded = [...this.#labels.keys()].filter((file) => !files.has(file));
    for (const batch of inBatches(unneeded, JOURNAL_BATCH)) {
      await journal.forgetFiles(batch);
      await journalFiles.setMany(batch.map((file) => [file, null]));
    }
    await notes.set(LAST_UPDATE, digestOf(snapshot.head, files.keys()));
  }
}

function digestOf({ segments, tail }: Head, files: Iterable<string>): string {
  const digest = createHash('sha256').update(JSON.stringify([segments, tail]));
  for (const file of [...files].sort()) digest.update(file);
  return digest.digest('hex');
}
