import { Readable } from 'node:stream';
import { checkSource } from '../api/options.js';
import { forAudience } from '../base/audience.js';
import { CancelScope } from '../base/cancel-scope.js';
import { invalidArgument, TEXT, validate } from '../base/validate.js';
import { WaybillError } from '../errors.js';
import type { HeadHealth } from '../health/results.js';
import type { PutSource } from '../orchestrator/put-request.js';
import type { HealthOptions, RepairOptions } from '../runtime/health-session.js';
import type { GetOptions } from '../runtime/read-content.js';
import type { PutTreeOptions } from '../tree/index.js';
import { checkName, checkPrefix, objectOf, type NameHistory } from './catalogue/names.js';
import { checkVaultOptions } from './check-options.js';
import type { VaultContext } from './context.js';
import { syncJournal } from './files/journal-files.js';
import { requireAllRead } from './files/reachable-files.js';
import { Collector } from './gc/collector.js';
import { findLastCheck } from './last-check.js';
import type {
  GcOptions,
  OpenVaultOptions,
  SalvageOptions,
  UndeleteOptions,
  VaultBrowseOptions,
  VaultCopyOptions,
  VaultDeleteOptions,
  VaultListOptions,
  VaultPutOptions,
} from './options.js';
import { missingNameError } from './put/name-changes.js';
import { storeTreeInVault } from './put/store-tree.js';
import { undeleteName, undeletePrefix, type UndeleteDeps } from './put/undelete.js';
import { findObjectOrEntry } from './read/find-in-vault.js';
import { NameReader } from './read/name-reader.js';
import type {
  GcResult,
  SalvageResult,
  UndeletedObject,
  VaultObject,
  VaultPutResult,
  VaultStatus,
  VaultTreeResult,
} from './results.js';
import { salvageVault } from './salvage/salvage.js';
import type { VaultParts } from './vault-parts.js';
import type { Vault } from './vault.js';

const DEFAULT_GRACE_MS = 24 * 60 * 60_000;

export class VaultImpl implements Vault {
  readonly name: string;
  readonly #parts: VaultParts;
  readonly #context: VaultContext;
  readonly #reader: NameReader;
  readonly #isReadOnly: boolean;

  constructor(parts: VaultParts, options: OpenVaultOptions) {
    this.name = parts.context.name;
    this.#parts = parts;
    this.#context = parts.context;
    this.#reader = this.#readerWith(options);
    this.#isReadOnly = options.readOnly === true || options.at !== undefined;
  }

  async put(
    name: string,
    source: PutSource,
    options: VaultPutOptions = {},
  ): Promise<VaultPutResult> {
    checkName(name);
    checkSource(source);
    checkVaultOptions('put', options);
    return this.#change(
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
    return this.#change(
      (signal) => storeTreeInVault(this.#parts, { name, directory }, { ...options, signal }),
      options.signal,
    );
  }

  async delete(name: string, options: VaultDeleteOptions = {}): Promise<boolean> {
    checkName(name);
    checkVaultOptions('delete', options);
    return this.#change(
      (signal) => this.#parts.names.delete(name, { ...options, signal }),
      options.signal,
    );
  }

  async copy(source: string, name: string, options: VaultCopyOptions = {}): Promise<VaultObject> {
    checkName(source);
    checkName(name);
    checkVaultOptions('copy', options);
    const attributes = structuredClone(options.attributes);
    return this.#change(
      (signal) => this.#parts.names.copy(source, name, { ...options, attributes, signal }),
      options.signal,
    );
  }

  async undelete(name: string, options: UndeleteOptions = {}): Promise<UndeletedObject> {
    checkName(name);
    checkVaultOptions('undelete', options);
    return this.#change(
      (signal) => undeleteName(this.#undeleting(options, signal), name),
      options.signal,
    );
  }

  async *undeleteAll(
    prefix: string,
    options: UndeleteOptions,
  ): AsyncGenerator<UndeletedObject, void> {
    checkPrefix(prefix);
    checkVaultOptions('undelete', options);
    if (options.at === undefined) throw invalidArgument('undeleteAll needs the option "at".');
    const scope = new CancelScope(this.#context.runtime.scope.signal, options.signal);
    const objects = undeletePrefix(this.#undeleting(options, scope.signal), prefix);
    try {
      for (;;) {
        const next = await this.#change(() => objects.next(), options.signal);
        if (next.done) return;
        yield next.value;
      }
    } finally {
      scope.cancel();
    }
  }

  async stat(name: string): Promise<VaultObject | null> {
    checkName(name);
    return this.#reader.stat(name);
  }

  async find(
    path: string,
    options: { readonly signal?: AbortSignal } = {},
  ): ReturnType<Vault['find']> {
    validate('A path', path, TEXT);
    const stat = (name: string): Promise<VaultObject | null> => this.stat(name);
    return findObjectOrEntry(this.#context.waybill, stat, path, options.signal);
  }

  async *list(prefix = '', options: VaultListOptions = {}): AsyncGenerator<VaultObject, void> {
    checkPrefix(prefix);
    checkVaultOptions('list', options);
    yield* this.#reader.list(prefix, options.after);
  }

  async *browse(prefix = '', options: VaultBrowseOptions = {}): ReturnType<Vault['browse']> {
    checkPrefix(prefix);
    checkVaultOptions('browse', options);
    yield* this.#reader.browse({ ...options, prefix });
  }

  async *versions(prefix = ''): ReturnType<Vault['versions']> {
    checkPrefix(prefix);
    yield* this.#reader.versions(prefix);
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
    checkVaultOptions('gc', options);
    const { settings } = this.#context.runtime;
    const { graceMs = settings.graceMs ?? DEFAULT_GRACE_MS, dryRun, repack = false } = options;
    const collect = (signal: AbortSignal): Promise<GcResult> => {
      const collector = new Collector({ parts: this.#parts, graceMs, repack, signal });
      return dryRun ? collector.preview() : collector.run();
    };
    return dryRun ? this.#run(collect, options.signal) : this.#change(collect, options.signal);
  }

  async salvage(options: SalvageOptions = {}): Promise<SalvageResult> {
    checkVaultOptions('salvage', options);
    const { dryRun = false } = options;
    const salvage = (signal: AbortSignal): Promise<SalvageResult> =>
      salvageVault(this.#context, { dryRun, signal });
    return dryRun ? this.#run(salvage, options.signal) : this.#change(salvage, options.signal);
  }

  async isWritable(): Promise<boolean> {
    return !this.#isReadOnly && this.#context.isWriter((await this.#reader.open()).head);
  }

  async status(): Promise<VaultStatus> {
    const totals = { objects: 0, bytes: 0, deletedBytes: 0 };
    const reading = await this.#reader.open();
    for await (const histories of this.#reader.histories('', undefined, reading)) {
      for (const history of histories) addToTotals(totals, history);
    }
    return {
      name: this.name,
      writable: await this.#context.isWriter(reading.head),
      ...totals,
      lastCheck: await findLastCheck(this.#context),
    };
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
    if (!object) throw missingNameError(this.name, name);
    if (object.type === 'tree') {
      const restore = forAudience({ command: 'get -r', program: 'getTree()' });
      throw invalidArgument(`${subject} is a tree. Restore it with ${restore}.`);
    }
    return object.cap;
  }

  #readerWith(options: OpenVaultOptions): NameReader {
    return new NameReader(this.#context, options, (work) => this.#run(work));
  }

  #undeleting({ at }: UndeleteOptions, signal: AbortSignal): UndeleteDeps {
    return {
      vault: this.name,
      names: this.#parts.names,
      reader: this.#readerWith({ at }),
      at,
      signal,
    };
  }

  #change<T>(work: (signal: AbortSignal) => Promise<T>, signal?: AbortSignal): Promise<T> {
    if (!this.#isReadOnly) return this.#run(work, signal);
    throw new WaybillError('READ_ONLY', `The vault "${this.name}" was opened only for reading.`);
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

function addToTotals(
  totals: { objects: number; bytes: number; deletedBytes: number },
  [current, ...older]: NameHistory,
): void {
  const object = objectOf(current);
  if (object) totals.objects++;
  totals.bytes += object?.size ?? 0;
  const counted = new Set([current?.object?.cap]);
  for (const { cap, size } of older.flatMap((version) => version.object ?? [])) {
    if (!counted.has(cap)) totals.deletedBytes += size;
    counted.add(cap);
  }
}
