import type { Waybill } from '../../api/waybill.js';
import { Semaphore } from '../../base/semaphore.js';
import { invariant } from '../../errors.js';
import { contentSizeOf, parseCap, type LiteralCap, type MemberCap } from '../../format/cap.js';
import {
  canSetOwners,
  creationMode,
  isSameOwner,
  type FileAttributes,
} from '../../output/file-attributes.js';
import { keepFile, writeFileResumably } from '../../output/resumable-file.js';
import { processTags } from '../../runtime/process-tags.js';
import { contentOf, readMember, type ReadableCap } from '../../runtime/read-content.js';
import { runtimeOf, type Runtime } from '../../runtime/runtime.js';
import type { BatchedFileSystem } from '../disk/file-system.js';
import { bytesOf, pathOnDisk, type DiskPath } from '../paths.js';
import type { Visit } from '../read/stored-tree.js';
import type { GetReport, Restored } from './get-report.js';
import { HardLinks } from './hard-links.js';
import type { AttributeRule } from './target-attributes.js';
import type { TargetDirectory } from './target-directory.js';
import { lstatOrUndefined, writeLink } from './target.js';

/** The most files that are downloaded at once, and the most members above `SMALL_MEMBER_BYTES`. */
const DOWNLOAD_CONCURRENCY = 12;
const SMALL_MEMBER_BYTES = 128 * 1024;

export interface EntryWriterDeps {
  readonly waybill: Waybill;
  readonly files: BatchedFileSystem;
  readonly report: GetReport;
  readonly attributesOf: AttributeRule;
  readonly signal: AbortSignal;
}

/** Where an entry goes. */
export interface Place {
  readonly directory: TargetDirectory;
  /** Whether its file system will be synced at the end. */
  readonly syncsLater: boolean;
}

/** One file or link to write. */
interface Job extends Place {
  readonly visit: Visit;
  readonly cap: ReadableCap;
  readonly location: DiskPath;
  readonly isReplacing: boolean;
}

/** Restores the files and links of a tree. It keeps those on disk that it can verify. */
export class EntryWriter {
  readonly #deps: EntryWriterDeps;
  readonly #runtime: Runtime;
  readonly #downloads = new Semaphore(DOWNLOAD_CONCURRENCY);
  readonly #hardLinks = new HardLinks();

  constructor(deps: EntryWriterDeps) {
    this.#deps = deps;
    this.#runtime = runtimeOf(deps.waybill);
  }

  /**
   * Waits until the entry may be written, which keeps the members of a pack in order, so that the
   * pack is read once. Call `release` after the last `write`.
   */
  async admit(
    visit: Visit,
    { directory, syncsLater }: Place,
  ): Promise<{ write: () => Promise<Restored>; release: (() => void) | undefined }> {
    const { entry, name } = visit;
    const cap = parseCap(entry.cap);
    invariant(!('storageIndex' in cap), 'a verify cap to be refused as an entry');
    const location = pathOnDisk(directory.location, name);
    const isReplacing = directory.existing.has(name);
    const job = { visit, cap, directory, syncsLater, location, isReplacing };
    // Only Linux can give a symbolic link a second name.
    const isLinked = entry.hardLink !== null && (!visit.target || process.platform === 'linux');
    const isSmall = 'data' in cap || ('pack' in cap && cap.size <= SMALL_MEMBER_BYTES);
    const isLaterName = isLinked && this.#hardLinks.has(entry);
    const release =
      isSmall || isLaterName ? undefined : await this.#downloads.acquirePermit(this.#deps.signal);
    const write = (): Promise<Restored> =>
      isLinked
        ? this.#writeLinked(job, isLaterName && !isSmall)
        : this.#write(job, { mayKeep: true, mayHaveLinks: false });
    return { write, release };
  }

  async #writeLinked(job: Job, needsPermit: boolean): Promise<Restored> {
    const { entry } = job.visit;
    let written: Restored | undefined;
    const outcome = await this.#hardLinks.restore(entry, job.location, async (mayKeep) => {
      const write = (): Promise<Restored> => this.#write(job, { mayKeep, mayHaveLinks: true });
      written = await (needsPermit ? this.#downloads.run(write, this.#deps.signal) : write());
    });
    const isKept = outcome === 'kept';
    if (!written) return { isKept, keptBytes: isKept ? (entry.size ?? 0) : 0, refused: [] };
    return outcome === 'copied' ? { ...written, refused: [...written.refused, 'link'] } : written;
  }

  async #write(
    job: Job,
    { mayKeep, mayHaveLinks }: { readonly mayKeep: boolean; readonly mayHaveLinks: boolean },
  ): Promise<Restored> {
    const { visit, cap, location, isReplacing } = job;
    let attributes = this.#deps.attributesOf(visit.entry);
    if (isReplacing) attributes = await withPresentOwner(location, attributes);
    else if (isOwnedAlready(job, attributes)) attributes = { ...attributes, owner: null };
    const existing = isReplacing && mayKeep ? { mayHaveLinks } : undefined;
    if (visit.target) {
      const refused = await writeLink(location, visit.target, attributes, existing);
      return { isKept: false, keptBytes: 0, refused };
    }
    return 'data' in cap || 'pack' in cap
      ? this.#writeSmall(job, cap, attributes, existing)
      : this.#download(job, attributes, existing);
  }

  async #writeSmall(
    { visit: { tag }, location, syncsLater, isReplacing }: Job,
    cap: LiteralCap | MemberCap,
    attributes: FileAttributes,
    existing: { readonly mayHaveLinks: boolean } | undefined,
  ): Promise<Restored> {
    const { files, signal } = this.#deps;
    const read = async (): Promise<Uint8Array> =>
      'data' in cap ? cap.data : readMember(this.#runtime, cap, signal);
    let content: Uint8Array | undefined;
    if (existing) {
      const size = contentSizeOf(cap);
      const proof = 'pack' in cap && tag !== null ? { key: cap.key, tag } : await read();
      if (proof instanceof Uint8Array) content = proof;
      const file = { location, size, proof, attributes, sync: !syncsLater };
      const refused = await files.keep({ ...file, ...existing });
      if (refused) return { isKept: true, keptBytes: size, refused };
    }
    content ??= await read();
    // A power cut must not leave an empty file in the place of the old one.
    const sync = !syncsLater || isReplacing;
    const processTag = processTags().self;
    const refused = await files.write({ location, content, attributes, sync, processTag });
    return { isKept: false, keptBytes: 0, refused };
  }

  #download(
    { cap, location, directory }: Job,
    attributes: FileAttributes,
    existing: { readonly mayHaveLinks: boolean } | undefined,
  ): Promise<Restored> {
    const { report, signal } = this.#deps;
    const path = bytesOf(location);
    const restore = async (onProgress: (now: { bytes: number }) => void, stop: AbortSignal) => {
      const content = contentOf(this.#runtime, cap, { signal: stop, onProgress });
      const kept = existing && (await keepFile(path, content, attributes, existing));
      if (kept) return { ...kept, isKept: true };
      const written = await writeFileResumably(path, content, {
        attributes,
        creationMode: creationMode(attributes),
        processTag: processTags().self,
        leftover: await directory.leftovers.largestFor(path),
      });
      return { ...written, isKept: false };
    };
    return report.counting((onProgress) =>
      this.#runtime.run((stop) => restore(onProgress, stop), signal),
    );
  }
}

/** This spares a system call for each file when root restores its own. */
function isOwnedAlready({ directory }: Job, { owner }: FileAttributes): boolean {
  const { newOwner } = directory.traits;
  return owner !== null && newOwner !== null && isSameOwner(owner, newOwner);
}

/** Where a tree names no owner, root leaves the file with the one that it has. */
async function withPresentOwner(
  location: DiskPath,
  attributes: FileAttributes,
): Promise<FileAttributes> {
  if (attributes.owner || !canSetOwners()) return attributes;
  const stats = await lstatOrUndefined(bytesOf(location));
  const owner = stats ? { uid: Number(stats.uid), gid: Number(stats.gid) } : null;
  return { ...attributes, owner };
}
