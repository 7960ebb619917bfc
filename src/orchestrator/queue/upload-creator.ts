import { createHmac, randomBytes } from 'node:crypto';
import type { Json } from '../../base/json.js';
import { mergeObjects } from '../../base/merge-objects.js';
import { hasCode } from '../../errors.js';
import { toBase32 } from '../../format/base32.js';
import { formatCap } from '../../format/cap.js';
import type { CreateResult, Journal, NewUpload } from '../../journal/journal.js';
import type { Requested, Terms } from '../../machine/events.js';
import { INITIAL_SNAPSHOT } from '../../machine/fold.js';
import { summarize } from '../../machine/summarize.js';
import { withRetries } from '../../storage/retry.js';
import { isSpooled, type Sources } from '../jobs/job-factory.js';
import type { RepairRequest } from '../jobs/repair-job.js';
import { restore } from '../loop/recorder.js';
import type { PutRequest } from '../put-request.js';
import type { Services } from '../services.js';
import { SourceStager, type StagedSource } from './source-stager.js';
import type { UploadQueue } from './upload-queue.js';

/** File times are coarser than the clock. */
const FILE_TIME_SLACK_MS = 50;
const BLANK_SUMMARY = summarize(INITIAL_SNAPSHOT.context);

type UploadFields = Omit<NewUpload, 'id' | 'first' | 'summary'>;

export interface UploadCreatorDeps {
  readonly services: Services;
  readonly journal: Journal;
  readonly sources: Sources;
  readonly terms: Terms;
}

/** Records a request as a durable upload, or finds the earlier upload that it repeats. */
export class UploadCreator {
  readonly #deps: UploadCreatorDeps;
  readonly #queue: UploadQueue;
  readonly #stager: SourceStager;

  constructor(deps: UploadCreatorDeps, queue: UploadQueue) {
    this.#deps = deps;
    this.#queue = queue;
    this.#stager = new SourceStager(deps.sources);
  }

  createPut(
    request: PutRequest,
    signal: AbortSignal,
    terms = this.#deps.terms,
  ): Promise<CreateResult> {
    return this.#record(request, signal, terms).catch((error: unknown) =>
      this.#findRepeated(request, error),
    );
  }

  async createRepair(request: RepairRequest, signal: AbortSignal): Promise<CreateResult> {
    const { journal, terms } = this.#deps;
    const { cap, happy, rules = terms.rules, segmentSize, corrupt, unusable } = request;
    const storageIndex = toBase32(cap.storageIndex);
    const requested: Requested = {
      type: 'requested',
      goal: 'repair',
      label: (await journal.findFile(storageIndex))?.label ?? storageIndex,
      terms: { ...terms, needed: cap.needed, total: cap.total, happy, segmentSize, rules },
      corrupt,
      ...(unusable.length > 0 && { unusable }),
    };
    signal.throwIfAborted();
    const verifyCap = formatCap(cap);
    return this.#createOrJoin(newId(), requested, {
      secrets: { verifyCap, cap: verifyCap },
      resumeKey: this.#resumeKey(verifyCap, requested, null),
    });
  }

  async #record(
    request: PutRequest,
    signal: AbortSignal,
    usualTerms: Terms,
  ): Promise<CreateResult> {
    const { services, sources } = this.#deps;
    const { idempotencyKey, metadata = null, verify, segmentSize } = request;
    const terms = segmentSize ? { ...usualTerms, segmentSize } : usualTerms;
    const id = newId();
    const { secret } = services.secrets();
    const limits = { clock: services.clock, timeoutMs: terms.timeoutMs, signal };
    const stage = (): Promise<StagedSource> => this.#stager.stage(request, { id, secret, signal });
    // A path can be looked at again after a resource limit. A stream cannot.
    const staged = await ('path' in request ? withRetries(limits, stage) : stage());
    const label = request.label ?? staged.label;
    const requested: Requested = {
      type: 'requested',
      goal: 'upload',
      label,
      terms,
      corrupt: [],
      ...(verify && { verify }),
    };
    const upload = { secrets: staged.secrets, metadata };

    let creation: CreateResult | undefined;
    try {
      signal.throwIfAborted();
      if (idempotencyKey !== undefined) {
        creation = await this.#create(id, requested, mergeObjects(upload, { idempotencyKey }));
        return creation;
      }
      const resumeKey = this.#resumeKey(staged.identity, requested, metadata);
      creation = await this.#createOrJoin(id, requested, mergeObjects(upload, { resumeKey }));
      if (this.#mayHaveMissedChange(creation.id, staged)) {
        creation = await this.#create(id, requested, upload);
      }
      return creation;
    } finally {
      if (!creation?.created && isSpooled(staged.secrets)) await sources.spool.remove(id);
    }
  }

  /** A running upload may have read its source before a change, and would give the old cap. */
  #mayHaveMissedChange(id: string, { changedAt }: StagedSource): boolean {
    return changedAt + FILE_TIME_SLACK_MS > (this.#queue.startedAt(id) ?? Infinity);
  }

  /** A key finds its upload even if the source is gone, as it may well be once it is stored. */
  async #findRepeated({ idempotencyKey: key }: PutRequest, error: unknown): Promise<CreateResult> {
    const isGone = hasCode(error, 'SOURCE_NOT_FOUND') || hasCode(error, 'SOURCE_UNREADABLE');
    const id = isGone && key !== undefined ? await this.#deps.journal.findByKey(key) : undefined;
    if (id === undefined) throw error;
    return { id, created: false };
  }

  /**
   * Finds an unfinished upload by its resume key, or creates one. An upload that was stopped on its
   * way to failing is no use: it first releases its reservations, and then a new one is created.
   */
  async #createOrJoin(
    id: string,
    requested: Requested,
    fields: UploadFields,
  ): Promise<CreateResult> {
    for (;;) {
      const creation = await this.#create(id, requested, fields);
      if (creation.created || !(await this.#isGivingUp(creation.id))) return creation;
      const outcome = await this.#queue.addUrgent(creation.id, null).outcome;
      if (outcome.state === 'pause') return creation;
    }
  }

  async #isGivingUp(id: string): Promise<boolean> {
    const { journal } = this.#deps;
    if ((await journal.find(id)).summary.error === null) return false;
    const { ending } = (await restore(journal, await journal.claim(id))).upload.context;
    return ending === 'fail' || ending === 'cancel';
  }

  #create(id: string, requested: Requested, fields: UploadFields): Promise<CreateResult> {
    const { services, journal } = this.#deps;
    const event = mergeObjects(requested, { time: services.clock.now() });
    const first = { seq: 1, state: INITIAL_SNAPSHOT.state, event };
    return journal.create({ id, first, summary: BLANK_SUMMARY, ...fields });
  }

  /** Equal for requests that would have the same result, whatever their pacing. It is stored. */
  #resumeKey(source: Json, { terms, verify }: Requested, metadata: Json): string {
    const { needed, happy, total, segmentSize, rules, policy } = terms;
    const demands = [needed, happy, total, segmentSize, Object.entries(rules).sort(), policy];
    return createHmac('sha256', this.#deps.services.secrets().secret)
      .update(JSON.stringify([source, demands, metadata, ...(verify ? ['verify'] : [])]))
      .digest('base64url');
  }
}

function newId(): string {
  return toBase32(randomBytes(10));
}
