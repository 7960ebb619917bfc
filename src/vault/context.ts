import * as z from 'zod/mini';
import type { Notes } from '../api/notes.js';
import type { Waybill } from '../api/waybill.js';
import type { Clock } from '../base/clock.js';
import { WaybillError } from '../errors.js';
import { runtimeOf, type Runtime } from '../runtime/runtime.js';
import { AuditLog } from './audit-log.js';
import { Catalogue } from './catalogue/catalogue.js';
import { CatalogueReader } from './catalogue/segment.js';
import { readOnlyError } from './head/head-errors.js';
import { HeadRegister, type HeadRegisterDeps } from './head/head-register.js';
import { HeadServers } from './head/head-servers.js';
import type { Head } from './head/head.js';
import type { HeadPosition } from './head/quorum.js';
import { findAttachment } from './keys/attachments.js';
import type { VaultSecrets } from './keys/recovery-key.js';

const LAST_COMMIT = 'last commit';
const POSITION = z.tuple([z.number(), z.number()]);

/** What the parts of one open vault share. */
export class VaultContext {
  readonly runtime: Runtime;
  readonly clock: Clock;
  readonly servers: HeadServers;
  readonly register: HeadRegister;
  readonly catalogue: Catalogue;
  readonly log: AuditLog;
  /** This home's own notes on the vault. */
  readonly notes: Notes;
  /** The storage indexes that the journal's table of files has for this vault. */
  readonly journalFiles: Notes;
  /** When this home dropped each collected file from the catalogue, by storage index. */
  readonly forgottenFiles: Notes;
  writerId = '';

  private constructor(
    readonly waybill: Waybill,
    readonly name: string,
    readonly secrets: VaultSecrets,
    lastCommit: HeadPosition | undefined,
  ) {
    const runtime = runtimeOf(waybill);
    const { clock, grid, pacing } = runtime.services;
    const { signal } = runtime.scope;
    this.runtime = runtime;
    this.clock = clock;
    this.notes = notesOf(waybill, secrets, 'state');
    this.journalFiles = notesOf(waybill, secrets, 'files');
    this.forgottenFiles = notesOf(waybill, secrets, 'forgotten');
    this.log = new AuditLog(notesOf(waybill, secrets, 'log'), clock);
    this.servers = new HeadServers({ ...pacing, secrets, servers: grid.servers, clock, signal });
    this.register = new HeadRegister({
      servers: this.servers,
      clock,
      patienceMs: pacing.patienceMs,
      signal,
      lastCommit,
      onWrite: (...write) => this.#recordWrite(...write),
    });
    this.catalogue = new Catalogue({
      register: this.register,
      reader: new CatalogueReader(waybill),
      requireWriter: (head) => this.requireWriter(head),
    });
  }

  /** It asks no server. */
  static async open(waybill: Waybill, name: string, secrets: VaultSecrets): Promise<VaultContext> {
    runtimeOf(waybill).services.grid.requireServers();
    const [note] = await notesOf(waybill, secrets, 'state').get([LAST_COMMIT]);
    const context = new VaultContext(waybill, name, secrets, z.safeParse(POSITION, note).data);
    if (context.servers.wantedMembers.length > 0) return context;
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

  async requireWriter(head: Head): Promise<void> {
    if (!(await this.isWriter(head))) throw readOnlyError(this.name);
  }

  /** No commit waits for the journal, since the servers are what make it durable. */
  #recordWrite(
    ...[{ ballot, head }, round, outcome]: Parameters<HeadRegisterDeps['onWrite']>
  ): void {
    const answers = [
      ...round.replies.map(({ server }) => `${server.id}: stored`),
      ...round.failures.map(({ server, message }) => `${server}: ${message}`),
    ];
    const subject = head ? `Version ${head.version} in round` : 'Round';
    const message = `${subject} ${ballot[0]}: ${outcome}. ${answers.join('; ')}`;
    const writes = [this.log.add([{ type: head ? 'head' : 'ballot', message }])];
    if (head && outcome === 'accepted') {
      writes.push(this.notes.set(LAST_COMMIT, [ballot[0], head.version]));
    }
    for (const write of writes) void this.runtime.scope.track(write);
  }
}

function notesOf(waybill: Waybill, { id }: VaultSecrets, set: string): Notes {
  return waybill.notes(`waybill/vault/${id}/${set}`);
}
