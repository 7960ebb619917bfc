import { Readable } from 'node:stream';
import { checkSource } from '../api/options.js';
import {
  AMOUNT,
  FLAG,
  FUNCTION,
  invalidArgument,
  optionsOf,
  SIGNAL,
  TEXT,
  validate,
  wholeNumber,
} from '../base/validate.js';
import { WaybillError } from '../errors.js';
import type { HeadHealth } from '../health/results.js';
import type { PutSource } from '../orchestrator/put-request.js';
import type { HealthOptions, RepairOptions } from '../runtime/health-session.js';
import type { GetOptions } from '../runtime/read-content.js';
import type { PutTreeOptions } from '../tree/index.js';
import {
  checkName,
  checkPrefix,
  currentObjects,
  deleteName,
  findName,
  isTaken,
  nameHistories,
} from './catalogue/names.js';
import type { Snapshot } from './catalogue/snapshot.js';
import type { VaultContext } from './context.js';
import { syncJournal } from './files/journal-files.js';
import { requireAllRead } from './files/reachable-files.js';
import { findObjectOrEntry } from './find-in-vault.js';
import { Collector } from './gc/collector.js';
import { retryIfCollected } from './head/retry-if-collected.js';
import { findLastCheck } from './last-check.js';
import type { GcOptions, OpenVaultOptions, VaultPutOptions } from './options.js';
import { storeTreeInVault } from './put/store-tree.js';
import type {
  GcResult,
  VaultObject,
  VaultPutResult,
  VaultStatus,
  VaultTreeResult,
} from './results.js';
import type { VaultParts } from './vault-parts.js';
import type { Vault } from './vault.js';

const DEFAULT_GRACE_MS = 24 * 60 * 60_000;
const PUT_OPTIONS = optionsOf({
  signal: SIGNAL,
  ifAbsent: FLAG,
  label: TEXT,
  verify: FLAG,
  segmentSize: wholeNumber(1),
  onUpload: FUNCTION,
});
const GC_OPTIONS = optionsOf({ graceMs: AMOUNT, dryRun: FLAG, signal: SIGNAL });

export class VaultImpl implements Vault {
  readonly name: string;
  readonly #parts: VaultParts;
  readonly #context: VaultContext;
  readonly #onIncomplete: OpenVaultOptions['onIncomplete'];

  constructor(parts: VaultParts, { onIncomplete }: OpenVaultOptions) {
    this.name = parts.context.name;
    this.#parts = parts;
    this.#context = parts.context;
    this.#onIncomplete = onIncomplete;
  }

  async put(
    name: string,
    source: PutSource,
    options: VaultPutOptions = {},
  ): Promise<VaultPutResult> {
    checkName(name);
    checkSource(source);
    validate('the options of put', options, PUT_OPTIONS);
    return this.#run(
      (signal) => this.#parts.objects.put(name, source, { ...options, signal }),
      options.signal,
    );
  }

  async putTree(
    name: string,
    directory: string,
    options: PutTreeOptions = {},
  ): Promise<VaultTreeResult> {
    checkName(name);
    const { uploader, compactor } = this.#parts;
    return this.#run(async (signal) => {
      const result = await storeTreeInVault(
        this.#context,
        uploader,
        { name, directory },
        { ...options, signal },
      );
      await compactor.compactIfDue();
      return result;
    }, options.signal);
  }

  async delete(name: string): Promise<boolean> {
    checkName(name);
    const { catalogue, clock } = this.#context;
    const { compactor } = this.#parts;
    return this.#run(async () => {
      await compactor.waitForRoom();
      const existed = await catalogue.commit(async (transaction) => {
        const exists = await isTaken(transaction, name);
        if (exists) deleteName(transaction, name, clock.now());
        return exists;
      });
      await compactor.compactIfDue();
      return existed;
    });
  }

  async stat(name: string): Promise<VaultObject | null> {
    checkName(name);
    return this.#read(async (snapshot, doubt) => {
      const object = await findName(snapshot, name);
      // The servers that are away may have the name.
      if (!object && doubt) throw doubt;
      return object;
    });
  }

  async find(
    path: string,
    options: { readonly signal?: AbortSignal } = {},
  ): ReturnType<Vault['find']> {
    validate('A path', path, TEXT);
    const stat = (name: string): Promise<VaultObject | null> => this.stat(name);
    return findObjectOrEntry(this.#context.waybill, stat, path, options.signal);
  }

  async *list(prefix = ''): AsyncGenerator<VaultObject, void> {
    checkPrefix(prefix);
    const { catalogue } = this.#context;
    let after: string | undefined;
    const openCursor = async () => {
      const { head } = await this.#read((snapshot) => Promise.resolve(snapshot));
      return { head, pages: currentObjects(catalogue.snapshotOf(head), prefix, after) };
    };
    for (let cursor = await openCursor(); ;) {
      const page = await retryIfCollected(cursor, openCursor, (newest) => {
        cursor = newest;
        return newest.pages.next();
      });
      if (page.done) return;
      yield* page.value;
      after = page.value.at(-1)?.name ?? after;
    }
  }

  async get(name: string, path: string, options: GetOptions = {}): Promise<{ bytes: number }> {
    return this.#context.waybill.get(await this.#capOfFile(name), path, options);
  }

  getStream(name: string, options: GetOptions = {}): Readable {
    checkName(name);
    const { waybill } = this.#context;
    const capOfFile = (): Promise<string> => this.#capOfFile(name);
    async function* chunks(): AsyncGenerator {
      yield* waybill.getStream(await capOfFile(), options);
    }
    return Readable.from(chunks(), { objectMode: false });
  }

  async gc(options: GcOptions = {}): Promise<GcResult> {
    validate('the options of gc', options, GC_OPTIONS);
    const { graceMs = DEFAULT_GRACE_MS, dryRun } = options;
    const { context, uploader, compactor } = this.#parts;
    return this.#run((signal) => {
      const collector = new Collector({ context, uploader, compactor, graceMs, signal });
      return dryRun ? collector.preview() : collector.run();
    }, options.signal);
  }

  isWritable(): Promise<boolean> {
    return this.#read(({ head }) => this.#context.isWriter(head));
  }

  status(): Promise<VaultStatus> {
    return this.#read(async (snapshot) => {
      const totals = { objects: 0, bytes: 0, deletedBytes: 0 };
      for await (const histories of nameHistories(snapshot)) {
        for (const [current, ...older] of histories) {
          if (current?.object) totals.objects++;
          totals.bytes += current?.object?.size ?? 0;
          const counted = new Set([current?.object?.cap]);
          for (const { cap, size } of older.flatMap(({ object }) => object ?? [])) {
            if (!counted.has(cap)) totals.deletedBytes += size;
            counted.add(cap);
          }
        }
      }
      return {
        name: this.name,
        writable: await this.#context.isWriter(snapshot.head),
        ...totals,
        lastCheck: await findLastCheck(this.#context),
      };
    });
  }

  log(): ReturnType<Vault['log']> {
    return this.#context.log.entries();
  }

  check(options: HealthOptions = {}): ReturnType<Vault['check']> {
    return this.#context.waybill.health.checkFiles({ vault: this.name }, options);
  }

  repair(options: RepairOptions = {}): ReturnType<Vault['repair']> {
    return this.#context.waybill.health.repairFiles({ vault: this.name }, options);
  }

  renew(options: HealthOptions = {}): ReturnType<Vault['renew']> {
    return this.#context.waybill.health.renewFiles({ vault: this.name }, options);
  }

  checkHead(): Promise<HeadHealth> {
    return this.#run(() => this.#parts.head.check());
  }

  repairHead(): Promise<HeadHealth> {
    return this.#run(() => this.#parts.head.repair());
  }

  renewHead(): Promise<HeadHealth> {
    return this.#run(() => this.#parts.head.renew());
  }

  updateJournal(options: { readonly signal?: AbortSignal } = {}): Promise<void> {
    return this.#run(async (signal) => {
      const { unread } = await syncJournal(this.#context, { mayRecall: true, signal });
      requireAllRead(unread, 'Some files were not found');
    }, options.signal);
  }

  async #capOfFile(name: string): Promise<string> {
    const object = await this.stat(name);
    const subject = `${JSON.stringify(name)} in the vault "${this.name}"`;
    if (!object) throw new WaybillError('NOT_FOUND', `There is no ${subject}.`);
    if (object.type === 'tree') {
      throw invalidArgument(`${subject} is a tree. Restore it with get -r.`);
    }
    return object.cap;
  }

  #read<T>(work: (snapshot: Snapshot, doubt: WaybillError | null) => Promise<T>): Promise<T> {
    return this.#run(() =>
      this.#context.catalogue.read((snapshot, doubt) => {
        if (doubt && !this.#onIncomplete) throw doubt;
        if (doubt) {
          this.#onIncomplete?.(
            `The vault "${this.name}" may have newer changes than these. ${doubt.message}`,
          );
        }
        return work(snapshot, doubt);
      }),
    );
  }

  /** Runs work that `Waybill.close` stops and waits for. */
  async #run<T>(work: (signal: AbortSignal) => Promise<T>, signal?: AbortSignal): Promise<T> {
    try {
      return await this.#context.runtime.run(work, signal);
    } catch (error) {
      if (!signal?.aborted || error instanceof WaybillError) throw error;
      throw new WaybillError(
        'ABORTED',
        'The work on the vault was stopped. Run it again to go on.',
      );
    }
  }
}
