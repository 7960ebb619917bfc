import pMap from 'p-map';
import type { Waybill } from '../../api/waybill.js';
import { asWaybillError, WaybillError } from '../../errors.js';
import { toBase32 } from '../../format/base32.js';
import { formatCap, parseCap, verifyCapOf, type MemberCap } from '../../format/cap.js';
import { digestOf } from '../../tree/cache/file-cache.js';
import { DirectoryReader } from '../../tree/read/directory-reader.js';
import { isEntryFault } from '../../tree/read/stored-tree.js';
import type { VaultObject } from '../results.js';

const DIRECTORY_CONCURRENCY = 8;

/** A file or a pack that something in the vault needs. */
export interface ReachedFile {
  readonly verifyCap: string;
  /** The first name that was found to need it. */
  readonly label: string;
}

/** A directory that could not be read, so that what is below it is unknown. */
export interface UnreadDirectory {
  readonly label: string;
  readonly error: WaybillError;
}

/** Finds the files that objects need, through trees and packs. Each directory is read once. */
export class ReachableFiles {
  /** By storage index. */
  readonly files = new Map<string, ReachedFile>();
  readonly unread: UnreadDirectory[] = [];
  readonly #waybill: Waybill;
  readonly #signal: AbortSignal;
  readonly #onMember: ((member: MemberCap) => void) | undefined;
  readonly #seenDirectories = new Set<string>();
  /** The members of one pack usually come together. */
  #lastPack: unknown;

  constructor(waybill: Waybill, signal: AbortSignal, onMember?: (member: MemberCap) => void) {
    this.#onMember = onMember;
    this.#waybill = waybill;
    this.#signal = signal;
  }

  /** Adds the one file or pack behind a cap. */
  addFile(text: string, label: string): void {
    const cap = parseCap(text);
    if ('pack' in cap) this.#onMember?.(cap);
    if ('pack' in cap && cap.pack === this.#lastPack) return;
    if ('pack' in cap) this.#lastPack = cap.pack;
    const verifyCap = verifyCapOf(cap);
    if (!verifyCap) return;
    const storageIndex = toBase32(verifyCap.storageIndex);
    if (!this.files.has(storageIndex)) {
      this.files.set(storageIndex, { verifyCap: formatCap(verifyCap), label });
    }
  }

  async addObjects(objects: readonly VaultObject[]): Promise<void> {
    for (const { type, cap, name } of objects) {
      this.#signal.throwIfAborted();
      if (type === 'file') this.addFile(cap, name);
      else await this.#addTree(cap, name);
    }
  }

  async #addTree(root: string, name: string): Promise<void> {
    const reader = new DirectoryReader(this.#waybill, this.#signal);
    const stack = [{ cap: root, label: name }];
    const visit = async ({ cap, label }: { cap: string; label: string }): Promise<void> => {
      if (this.#seenDirectories.has(digestOf(cap))) return;
      this.#seenDirectories.add(digestOf(cap));
      this.addFile(cap, label);
      try {
        for (const { entry, error } of (await reader.read(cap)).children) {
          const path = `${label}/${entry.name}`;
          if (error) this.unread.push({ label: path, error });
          else if (entry.type === 'directory') stack.push({ cap: entry.cap, label: path });
          else this.addFile(entry.cap, path);
        }
      } catch (error) {
        if (!isEntryFault(error)) throw error;
        this.unread.push({ label, error: asWaybillError(error) });
      }
    };
    try {
      while (stack.length > 0) {
        await pMap(stack.splice(-DIRECTORY_CONCURRENCY), visit, {
          concurrency: DIRECTORY_CONCURRENCY,
        });
      }
    } finally {
      reader.close();
    }
  }
}

/** Throws if any tree could not be read whole. */
export function requireAllRead(
  [first]: readonly UnreadDirectory[],
  consequence: string,
  remedy = 'or remove its name',
): void {
  if (!first) return;
  const problem =
    `${consequence}, because ${JSON.stringify(first.label)} cannot be read, and so it is ` +
    `unknown which files it needs. Bring its servers back, ${remedy}. ${first.error.message}`;
  throw new WaybillError(first.error.code, problem, { cause: first.error });
}
