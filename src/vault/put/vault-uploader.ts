import { randomBytes } from 'node:crypto';
import { nameStep } from '../../base/audience.js';
import { callIgnoringErrors } from '../../base/call-ignoring-errors.js';
import type { JsonObject } from '../../base/json.js';
import { messageOf, WaybillError } from '../../errors.js';
import { toBase32 } from '../../format/base32.js';
import { storageIndexOf } from '../../format/hashes.js';
import { PACK_SEGMENT_SIZE } from '../../format/pack.js';
import { VAULT_FIELD, type KeyProvider } from '../../orchestrator/jobs/key-provider.js';
import type { PutRequest } from '../../orchestrator/put-request.js';
import type { Upload } from '../../orchestrator/queue/upload-handle.js';
import { UploadError, type UploadResult } from '../../orchestrator/upload-status.js';
import {
  abandonFile,
  claimContent,
  reclaimFile,
  releaseFile,
  type FileClaim,
} from '../catalogue/file-table.js';
import { uploadSegment } from '../catalogue/upload-segment.js';
import type { VaultContext } from '../context.js';
import type { Entry } from '../head/head.js';
import { writeQuorum } from '../head/quorum.js';

/** A claim protects its file for this long at most, because a process elsewhere may have ended. */
export const MAX_CLAIM_AGE_MS = 7 * 24 * 60 * 60_000;

/** Starts a vault's uploads, and claims their files in its catalogue. */
export class VaultUploader implements KeyProvider {
  readonly convergence: Uint8Array;
  readonly metadata: JsonObject;
  /** For files that are read in small ranges. */
  readonly smallSegmentSize: number;
  readonly #context: VaultContext;
  readonly #catalogueKeys: string;
  readonly #instance = randomBytes(6).toString('base64url');
  #processId: Promise<string> | undefined;
  #hasProgress = false;

  constructor(context: VaultContext) {
    const { secrets, runtime, waybill } = context;
    this.#context = context;
    this.convergence = secrets.convergence;
    this.metadata = { [VAULT_FIELD]: secrets.id };
    this.smallSegmentSize = Math.min(waybill.terms.segmentSize, PACK_SEGMENT_SIZE);
    this.#catalogueKeys = `${secrets.id} catalogue`;
    runtime.services.keyProviders.set(secrets.id, this);
    // The catalogue may use the servers' reserves.
    runtime.services.keyProviders.set(this.#catalogueKeys, {
      convergence: this.convergence,
      claim: (contentKey, storedBytes) => this.#claim(contentKey, storedBytes),
      reclaim: (key) => this.reclaim(key),
    });
  }

  /** Resolves once the upload is durable. If it then fails, its claim ends. */
  async start(
    request: PutRequest,
    onUpload?: (upload: Upload) => void,
  ): Promise<{ stored: Promise<UploadResult> }> {
    const { metadata } = this;
    const upload = await this.#context.waybill.put({
      patient: this.#hasProgress,
      ...request,
      metadata,
    });
    callIgnoringErrors(() => onUpload?.(upload));
    return { stored: this.#abandonIfFailed(upload.result) };
  }

  storeSegment(pages: AsyncIterable<readonly Entry[]>): ReturnType<typeof uploadSegment> {
    return this.#abandonIfFailed(uploadSegment(this.#context, this.#catalogueKeys, pages));
  }

  /** Refuses to add to a vault whose servers would then have no room to remove anything. */
  async requireReserve(bytes: number): Promise<void> {
    const { servers } = this.#context;
    const full = await servers.reserves.ensure(bytes);
    const members = servers.wantedMembers.length;
    if (full.length === 0 || members - full.length >= writeQuorum(members)) return;
    const problem =
      "The vault's servers are full, apart from the room that it keeps for removing things. " +
      `Remove names and run ${nameStep('gc', 'vault.gc()')}, or add a server.`;
    const lines = full.map(({ server, message }) => `${server}: ${message}`).sort();
    throw new WaybillError('UNHAPPY', [problem, ...lines].join('\n  '));
  }

  /** Makes later uploads wait out an outage. */
  noteProgress(): void {
    this.#hasProgress = true;
  }

  async claim(contentKey: Uint8Array, storedBytes: number): Promise<Uint8Array> {
    await this.requireReserve(storedBytes);
    return this.#claim(contentKey, storedBytes);
  }

  async #claim(contentKey: Uint8Array, storedBytes: number): Promise<Uint8Array> {
    const claim = await this.newClaim();
    const { catalogue, journalFiles } = this.#context;
    const key = await catalogue.commit((tx) => claimContent(tx, contentKey, storedBytes, claim));
    // The upload's own next write to the journal follows this one, and is waited for.
    void this.#context.runtime.scope.track(journalFiles.set(toBase32(storageIndexOf(key)), true));
    return key;
  }

  async reclaim(key: Uint8Array): Promise<void> {
    const claim = await this.newClaim();
    const storageIndex = toBase32(storageIndexOf(key));
    const isAlive = await this.#context.catalogue.commit(
      async (tx) =>
        (await reclaimFile(tx, storageIndex, claim)) || releaseFile(tx, storageIndex, claim),
    );
    if (!isAlive) throw collectedError();
  }

  /** Ends the claims of a put that has failed, if the servers allow. They end with the process too. */
  async abandon(storageIndexes: readonly (string | null)[]): Promise<void> {
    const files = storageIndexes.filter((storageIndex) => storageIndex !== null);
    if (files.length === 0) return;
    const releasing = async (): Promise<void> => {
      const claim = await this.newClaim();
      await this.#context.catalogue.commit(async (tx) => {
        for (const storageIndex of files) await abandonFile(tx, storageIndex, claim);
      });
    };
    await releasing().catch((error: unknown) => {
      this.#context.logFailure(
        `The claim of a failed put stays until its process ends: ${messageOf(error)}`,
      );
    });
  }

  async #abandonIfFailed<T>(upload: Promise<T>): Promise<T> {
    try {
      return await upload;
    } catch (error) {
      if (error instanceof UploadError) await this.abandon([error.upload.storageIndex]);
      throw error;
    }
  }

  /** A claimant is the home's writer id, this open vault, and this process. */
  async newClaim(): Promise<FileClaim> {
    const { runtime, writerId, clock } = this.#context;
    const journal = await runtime.journal();
    this.#processId ??= journal.processId();
    const process = await this.#processId;
    return { claimant: `${writerId} ${this.#instance} ${process}`, time: clock.now() };
  }

  /** Whether a claim may belong to a put that is still under way, and can still be acknowledged. */
  async isActive({ claimant, time }: FileClaim): Promise<boolean> {
    const { runtime, writerId, clock } = this.#context;
    const [writer, , ...process] = claimant.split(' ');
    if (writer !== writerId || clock.now() - time > MAX_CLAIM_AGE_MS) return false;
    return (await runtime.journal()).isProcessAlive(process.join(' '), time);
  }
}

export function collectedError(): WaybillError {
  return new WaybillError(
    'COLLECTED',
    'A collection removed this content before it had its name. Nothing was changed. Put it again.',
  );
}
