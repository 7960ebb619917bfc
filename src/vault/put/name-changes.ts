import { unlessAborted } from '../../base/cancel-scope.js';
import { Semaphore } from '../../base/semaphore.js';
import { WaybillError } from '../../errors.js';
import { storageIndexOfCap } from '../../format/cap.js';
import type { Compactor } from '../catalogue/compactor.js';
import { findVaultFile, releaseFile, touchFile, type FileClaim } from '../catalogue/file-table.js';
import {
  currentVersion,
  deleteName,
  findName,
  MAX_ATTRIBUTE_BYTES,
  setName,
  type NameVersion,
} from '../catalogue/names.js';
import type { Snapshot } from '../catalogue/snapshot.js';
import type { Transaction } from '../catalogue/transaction.js';
import type { VaultContext } from '../context.js';
import type { NameConditions, VaultCopyOptions } from '../options.js';
import type { UndeletedObject, VaultObject } from '../results.js';
import { collectedError, type VaultUploader } from './vault-uploader.js';

/** The changes that may be on their way into the head at once. It has room for these, at any size. */
const MAX_SMALL_CHANGES = 8192;
const MAX_LARGE_CHANGES = 128;
const SMALL_CHANGE_BYTES = 256;

/** When a change of a name may take effect. */
export interface ChangeGuards extends NameConditions {
  readonly signal: AbortSignal;
}

/** What a change does once its guards have passed. An error that it returns fails it alone. */
type NameOperation<Result> = (
  transaction: Transaction,
  claim: FileClaim,
) => Promise<Result | WaybillError>;

export interface NameChange<Result> {
  readonly name: string;
  readonly guards: ChangeGuards;
  /** The files that were uploaded for it. Their claims end, whatever becomes of the change. */
  readonly uploaded?: readonly string[];
  /** About how many bytes it adds to the head. */
  readonly bytes?: number;
  readonly apply: NameOperation<Result>;
}

/** Commits changes of names. */
export class NameChanges {
  readonly #context: VaultContext;
  readonly #uploader: VaultUploader;
  readonly #compactor: Compactor;
  readonly #small = new Semaphore(MAX_SMALL_CHANGES);
  readonly #large = new Semaphore(MAX_LARGE_CHANGES);

  constructor(context: VaultContext, uploader: VaultUploader, compactor: Compactor) {
    this.#context = context;
    this.#uploader = uploader;
    this.#compactor = compactor;
  }

  /**
   * It rejects as soon as the signal aborts. A commit that is tried again after that leaves the
   * change out, so it never lands over a later one.
   */
  async commit<Result>(change: NameChange<Result>): Promise<Result> {
    const permits = (change.bytes ?? 0) > SMALL_CHANGE_BYTES ? this.#large : this.#small;
    const result = await unlessAborted(
      permits.run(() => this.#commit(change)),
      change.guards.signal,
    );
    await this.#compactor.compactIfDue();
    return result;
  }

  async #commit<Result>(change: NameChange<Result>): Promise<Result> {
    const { name, guards, uploaded = [], bytes, apply } = change;
    const { signal } = guards;
    await this.#compactor.waitForRoom();
    if (signal.aborted) await this.#uploader.abandon(uploaded);
    signal.throwIfAborted();
    const claim = await this.#uploader.newClaim();
    const outcome = await this.#context.catalogue.commit(async (transaction) => {
      let areAlive = true;
      for (const file of uploaded) {
        areAlive = (await releaseFile(transaction, file, claim)) && areAlive;
      }
      if (!areAlive) return collectedError();
      const refusal = await refusalOf(transaction, name, guards);
      if (signal.aborted) return new WaybillError('ABORTED', 'The change was given up.');
      return refusal ?? apply(transaction, claim);
    }, bytes);
    if (outcome instanceof WaybillError) throw outcome;
    return outcome;
  }

  /** Refuses a put before its upload, if its conditions fail already. The commit decides. */
  async refuseEarly(name: string, conditions: NameConditions): Promise<void> {
    if (!conditions.ifAbsent && !conditions.onlyIf) return;
    const refusal = await this.#context.catalogue.read(async (snapshot, doubt) =>
      doubt ? undefined : refusalOf(snapshot, name, conditions),
    );
    if (refusal) throw refusal;
  }

  /** Resolves to false if there was no such name. */
  delete(name: string, guards: ChangeGuards): Promise<boolean> {
    return this.commit({
      name,
      guards,
      apply: async (transaction, { time }) => {
        const exists = Boolean((await currentVersion(transaction, name))?.object);
        if (exists) deleteName(transaction, name, time);
        return exists;
      },
    });
  }

  copy(
    source: string,
    name: string,
    { attributes, ...guards }: ChangeGuards & Pick<VaultCopyOptions, 'attributes'>,
  ): Promise<VaultObject> {
    return this.commit({
      name,
      guards,
      bytes: MAX_ATTRIBUTE_BYTES,
      apply: async (transaction, claim) => {
        const found = await findName(transaction, source);
        if (!found) return missingNameError(this.#context.name, source);
        const object = { ...found, name, time: claim.time, ...(attributes && { attributes }) };
        return nameAgain(transaction, object);
      },
    });
  }

  /** Makes an earlier version the current one. With `isReplacing`, the name need not be free. */
  restore(
    { key, object }: NameVersion & { readonly object: VaultObject },
    { isReplacing, signal }: { readonly isReplacing: boolean; readonly signal: AbortSignal },
  ): Promise<UndeletedObject> {
    const { name } = object;
    return this.commit<UndeletedObject>({
      name,
      guards: { signal },
      bytes: JSON.stringify(object).length,
      apply: async (transaction, claim) => {
        const current = await findName(transaction, name);
        if (current && (!isReplacing || isSameObject(current, object))) {
          return { ...current, action: 'present' };
        }
        // A collection drops a version before it condemns any file of it.
        if ((await transaction.get(key)) === null) return collectedVersionError(name);
        const named = await nameAgain(transaction, { ...object, time: claim.time });
        if (named instanceof WaybillError) return named;
        return { ...named, action: current ? 'reverted' : 'undeleted' };
      },
    });
  }
}

export function missingNameError(vault: string, name: string): WaybillError {
  return new WaybillError(
    'NOT_FOUND',
    `There is no ${JSON.stringify(name)} in the vault "${vault}".`,
  );
}

/** Names content that the vault has, and keeps a collection that is under way from condemning it. */
async function nameAgain(
  transaction: Transaction,
  object: VaultObject,
): Promise<VaultObject | WaybillError> {
  const storageIndex = storageIndexOfCap(object.cap);
  if (storageIndex !== null) {
    if (!(await findVaultFile(transaction, storageIndex))) {
      return collectedVersionError(object.name);
    }
    await touchFile(transaction, storageIndex, { time: object.time });
  }
  setName(transaction, object);
  return object;
}

async function refusalOf(
  catalogue: Snapshot | Transaction,
  name: string,
  { ifAbsent, onlyIf }: NameConditions,
): Promise<WaybillError | undefined> {
  if (!ifAbsent && !onlyIf) return undefined;
  const current = await findName(catalogue, name);
  const subject = JSON.stringify(name);
  if (ifAbsent && current) {
    return new WaybillError('ALREADY_EXISTS', `The vault has ${subject} already.`);
  }
  try {
    if (onlyIf?.(current) ?? true) return undefined;
    return new WaybillError('CONDITION_FAILED', `The condition on ${subject} does not hold.`);
  } catch (cause) {
    // It must not fail the other changes of this commit.
    return new WaybillError('CONDITION_FAILED', `The condition on ${subject} threw an error.`, {
      cause,
    });
  }
}

function isSameObject(a: VaultObject, b: VaultObject): boolean {
  return a.cap === b.cap && JSON.stringify(a.attributes) === JSON.stringify(b.attributes);
}

function collectedVersionError(name: string): WaybillError {
  return new WaybillError(
    'COLLECTED',
    `That version of ${JSON.stringify(name)} has been collected.`,
  );
}
