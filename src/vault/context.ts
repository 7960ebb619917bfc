import type { Notes } from '../api/notes.js';
import type { Waybill } from '../api/waybill.js';
import type { Clock } from '../base/clock.js';
import { WaybillError } from '../errors.js';
import { runtimeOf, type Runtime } from '../runtime/runtime.js';
import type { GridServer } from '../storage/grid-server.js';
import type { StorageError } from '../storage/storage-error.js';
import { AuditLog } from './audit-log.js';
import { Catalogue } from './catalogue/catalogue.js';
import { CatalogueReader } from './catalogue/segment.js';
import { DamagedHeads } from './head/damaged-heads.js';
import { readOnlyError } from './head/head-errors.js';
import { HeadMemory } from './head/head-memory.js';
import { HeadReader } from './head/head-reader.js';
import { HeadRegister, type WriteOutcome } from './head/head-register.js';
import { HeadServers } from './head/head-servers.js';
import { hasHead, type Head, type HeadRecord } from './head/head.js';
import type { HeadReading } from './head/judge-round.js';
import { covers, holds, writeQuorum, type Round } from './head/quorum.js';
import { findAttachment, saveAttachment } from './keys/attachments.js';
import type { VaultSecrets } from './keys/recovery-key.js';
import { notesOf } from './notes.js';
import { Refusals } from './refusals.js';

/** What the parts of one open vault share. */
export class VaultContext {
  readonly runtime: Runtime;
  readonly clock: Clock;
  readonly servers: HeadServers;
  readonly memory: HeadMemory;
  readonly reader: HeadReader;
  readonly register: HeadRegister;
  readonly catalogue: Catalogue;
  readonly log: AuditLog;
  readonly refusals: Refusals;
  readonly damagedHeads: DamagedHeads;
  /** This home's own notes on the vault. */
  readonly notes: Notes;
  /** The storage indexes that the journal's table of files has for this vault. */
  readonly journalFiles: Notes;
  /** When this home dropped each collected file from the catalogue, by storage index. */
  readonly forgottenFiles: Notes;
  writerId = '';
  /** Set if the journal could not say how far the vault had come. Reads go on without that. */
  #journalFailure: WaybillError | undefined;

  private constructor(
    readonly waybill: Waybill,
    readonly name: string,
    readonly secrets: VaultSecrets,
  ) {
    const runtime = runtimeOf(waybill);
    const { clock, grid, pacing } = runtime.services;
    const { signal } = runtime.scope;
    this.runtime = runtime;
    this.clock = clock;
    this.notes = notesOf(waybill, secrets, 'state');
    this.journalFiles = notesOf(waybill, secrets, 'files');
    this.forgottenFiles = notesOf(waybill, secrets, 'forgotten');
    this.log = new AuditLog(runtime, { id: secrets.id, name });
    this.refusals = new Refusals(this.notes);
    this.damagedHeads = new DamagedHeads(this.notes);
    this.memory = new HeadMemory(this.notes);
    this.servers = new HeadServers({
      secrets,
      servers: grid.servers,
      limits: { clock, timeoutMs: pacing.timeoutMs, signal },
      vaultLimits: runtime.vaultLimits,
      onDeletionFailed: (server, error) => this.#noteFailedDeletion(server, error),
      onDamagedRecord: (server) => this.#noteDamagedRecord(server),
    });
    const { servers, memory } = this;
    const shared = { name, servers, memory, clock, signal };
    this.reader = new HeadReader({
      ...shared,
      patienceMs: pacing.patienceMs,
      onRead: (reading) => this.#noteRead(reading),
    });
    this.register = new HeadRegister({
      ...shared,
      reader: this.reader,
      grid: runtime.grid,
      onWrite: (record, round, outcome) => {
        this.logWrite(record, round, outcome);
        if (outcome === 'accepted' && hasHead(record)) {
          this.#inBackground(memory.noteCommit(record));
        }
      },
    });
    this.catalogue = new Catalogue({
      headReader: this.reader,
      register: this.register,
      reader: new CatalogueReader(waybill, name),
      requireWriter: (head) => this.requireWriter(head),
    });
  }

  /** It asks no server. */
  static async open(waybill: Waybill, name: string, secrets: VaultSecrets): Promise<VaultContext> {
    const { services, settings } = runtimeOf(waybill);
    services.grid.requireServers();
    const context = new VaultContext(waybill, name, secrets);
    if (settings.hasJournal?.() !== false) await context.#tryLoadMemory();
    if (services.grid.servers.some(({ storage }) => storage.vaultRecords)) return context;
    throw new WaybillError(
      'UNSUPPORTED',
      'None of these servers can keep the head of a vault. Add a folder, a Tahoe-LAFS server or a ' +
        'bucket, or give your own back end "vaultRecords".',
    );
  }

  async isWriter({ writer }: Head): Promise<boolean> {
    if (writer === this.writerId) return true;
    // Another process of this home may have taken the vault over.
    this.writerId = (await findAttachment(this.waybill, this.name))?.writerId ?? this.writerId;
    return writer === this.writerId;
  }

  /** Call it once a head names this writer. */
  async becomeWriter(writerId: string): Promise<void> {
    await saveAttachment(this.waybill, this.name, { key: this.secrets.key, writerId });
    this.writerId = writerId;
  }

  async requireWriter(head: Head): Promise<void> {
    const failure = this.#journalFailure;
    if (failure) {
      // This head was judged without the home's memory. The next one is not.
      await this.#tryLoadMemory();
      throw failure;
    }
    if (!(await this.isWriter(head))) throw readOnlyError(this.name);
  }

  logWrite({ ballot, head }: HeadRecord, round: Round, outcome: WriteOutcome): void {
    const answers = [
      ...round.replies.map(({ server }) => `${server.id}: stored`),
      ...round.failures.map(({ server, message }) => `${server}: ${message}`),
    ];
    const subject = head ? `Version ${head.version} in round` : 'Round';
    const message = `${subject} ${ballot[0]}: ${outcome}. ${answers.join('; ')}`;
    this.log.add({ type: head ? 'head' : 'ballot', message, accepted: outcome === 'accepted' });
  }

  /** For the failure of work that no caller waits for. */
  logFailure(message: string, server?: string): void {
    this.log.add({ type: 'failure', message, ...(server && { server }) });
  }

  async #tryLoadMemory(): Promise<void> {
    this.#journalFailure = await this.memory.load().then(
      () => undefined,
      (error: unknown) => {
        if (error instanceof WaybillError && error.code === 'JOURNAL_FAILED') return error;
        throw error;
      },
    );
  }

  #noteDamagedRecord(server: GridServer): void {
    this.logFailure('It gave a damaged head.', server.id);
    if (this.runtime.settings.hasJournal?.() === false) return;
    this.#inBackground(this.damagedHeads.add(server));
  }

  /** The writer's own failed commit may lie on one server, and must not bar the writer if that is lost. */
  #noteRead({ record, head, round }: HeadReading): void {
    const holders = round.replies.filter((reply) => holds(reply, record));
    if (head.writer === this.writerId && !covers(holders, head.members, writeQuorum)) return;
    this.#inBackground(this.memory.noteRead(record));
  }

  #noteFailedDeletion(server: GridServer, { fault, message }: StorageError): void {
    this.logFailure(`Old records were not deleted: ${message}`, server.id);
    if (fault !== 'transient') this.#inBackground(this.refusals.set('records', server, message));
  }

  /** No commit or read waits for the journal, since the servers are what make them durable. */
  #inBackground(write: Promise<void>): void {
    void this.runtime.scope.track(write);
  }
}
