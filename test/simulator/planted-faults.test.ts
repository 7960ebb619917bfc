import { afterEach, expect, test, vi } from 'vitest';
// This comes before the product. See synchronous-fs.ts.
import { drawScenario, simulate } from './simulate.js';
import { RunningTime } from '../../src/base/running-time.js';
import { TrimLock } from '../../src/health/trim-lock.js';
import { DamageRecords } from '../../src/journal/damage-records.js';
import * as dueRequests from '../../src/machine/due-requests.js';
import * as verification from '../../src/machine/verification.js';
import { BatchTracker } from '../../src/orchestrator/queue/batch-tracker.js';
import * as calls from '../../src/orchestrator/requests/call-server.js';
import { DamageTracker } from '../../src/orchestrator/loop/damage-tracker.js';
import { Recorder } from '../../src/orchestrator/loop/recorder.js';
import * as releasing from '../../src/orchestrator/requests/release-reservations.js';
import { UploadQueue } from '../../src/orchestrator/queue/upload-queue.js';
import * as verifying from '../../src/orchestrator/requests/verify-request.js';
import { MemoryStore } from '../../src/testing/memory-store.js';
import { Confirmer } from '../../src/tree/cache/confirmer.js';
import { PutReport } from '../../src/tree/store/put-report.js';
import { VaultContext } from '../../src/vault/context.js';
import * as fileTable from '../../src/vault/catalogue/file-table.js';
import { HeadServers } from '../../src/vault/head/head-servers.js';
import * as neededFiles from '../../src/vault/files/needed-files.js';
import * as quorum from '../../src/vault/head/quorum.js';
import * as segmentCopies from '../../src/vault/catalogue/segment-copies.js';
import * as headErrors from '../../src/vault/head/head-errors.js';
import { HeadMemory } from '../../src/vault/head/head-memory.js';
import * as lineage from '../../src/vault/head/lineage.js';
import * as obsolete from '../../src/vault/head/obsolete-records.js';
import { RecordKeeper } from '../../src/vault/head/record-keeper.js';
import { Refusals } from '../../src/vault/refusals.js';
import { Reserve } from '../../src/vault/head/reserve.js';
import { GracePeriod } from '../../src/vault/gc/grace-period.js';
import { Sweeper } from '../../src/vault/gc/sweeper.js';
import { Transaction } from '../../src/vault/catalogue/transaction.js';
import { VaultUploader } from '../../src/vault/put/vault-uploader.js';

/** A change to the product can move a fault away from its pinned seed, so later ones are tried too. */
const MAX_TRIES = 500;

afterEach(() => vi.restoreAllMocks());

/** Replaces a function. The replacement gets the real one first, and then the arguments. */
function replace(owner, name, replacement) {
  const real = owner[name];
  vi.spyOn(owner, name).mockImplementation(function (...args) {
    return replacement(real.bind(this), ...args);
  });
}

/** Makes the orchestrator misread one kind of answer. */
function misread(change) {
  replace(calls, 'callServer', async (callServer, ...args) => {
    const outcome = await callServer(...args);
    return { ...outcome, reply: { ...outcome.reply, ...change(outcome.reply) } };
  });
}

const hasRepair = ({ phases }) =>
  phases.some(({ processes }) => processes.some((one) => 'drains' in one));

const hasEvent =
  (wanted) =>
  ({ events }) =>
    events.some(({ type }) => type === wanted);

const FAULTS = {
  'a write to a lost share is taken for its completion': {
    kind: 'upload',
    seed: 40,
    complaint: /false success/,
    plant: () => misread(({ outcome }) => outcome === 'gone' && { outcome: 'complete' }),
  },
  "one's own partial share is taken for a full server": {
    kind: 'upload',
    seed: 7,
    complaint: /reliable servers were enough|is below|left reserved/,
    plant: () => misread(({ found }) => found === 'ours' && { found: 'none', offset: 0 }),
  },
  'a server whose allocation failed is not asked to release it': {
    kind: 'upload',
    seed: 16,
    complaint: /left reserved/,
    plant: () =>
      replace(dueRequests, 'dueAborts', (dueAborts, context, servers) =>
        dueAborts(
          context,
          servers.filter(({ writeBlock }) => writeBlock === null),
        ),
      ),
  },
  'an event holds what the journal cannot store': {
    kind: 'upload',
    seed: 1,
    complaint: /folded state differs/,
    plant: () =>
      replace(Recorder.prototype, 'record', (record, event, secrets) => {
        const lossy = event.op === 'append' && {
          toJSON() {
            return { ...event, time: this.time, latencyMs: 99 };
          },
        };
        record({ ...event, ...lossy }, secrets);
      }),
  },
  'a copy that is known to be bad counts': {
    kind: 'batch',
    seed: 6,
    complaint: /false success/,
    plant: () => replace(DamageTracker.prototype, 'hasBadCopies', async () => false),
  },
  'a short share counts, though its listing gives its length': {
    kind: 'batch',
    seed: 20,
    complaint: /false success/,
    plant: () =>
      replace(verification, 'applyLengths', (applyLengths, context, server, { shares, lengths }) =>
        applyLengths(context, server, { shares, lengths: lengths?.map(() => Infinity) }),
      ),
  },
  'a short share counts where listings give no lengths': {
    kind: 'batch',
    seed: 32,
    complaint: /false success/,
    plant: () =>
      replace(verifying, 'verifyLength', async () => ({
        reply: { status: 'ok', op: 'verify', intact: true },
      })),
  },
  'a tree trusts its cache over a check': {
    kind: 'tree',
    seed: 3601,
    complaint: /known to be unhealthy/,
    // In a smaller tree the sample covers every file, and finds the same damage.
    needs: ({ runs }) =>
      runs[0].edits.length > 16 && runs.some((run) => run.damage.length * run.maintenance.length),
    plant: () => replace(DamageRecords.prototype, 'hasUnhealthyFiles', async () => false),
  },
  'a tree checks no sample': {
    kind: 'tree',
    seed: 8,
    complaint: /false success/,
    plant: () => replace(Confirmer.prototype, 'checkSample', async () => {}),
  },
  'a failed renewal is not reported': {
    kind: 'tree',
    seed: 9,
    complaint: /neither renewed nor reported/,
    plant: () => replace(PutReport.prototype, 'unrenewed', () => {}),
  },
  'a failed renewal is taken for a confirmation': {
    kind: 'tree',
    seed: 55,
    complaint: /neither renewed nor reported/,
    plant: () =>
      replace(Confirmer.prototype, 'confirm', async (confirm, file) => {
        const confirmation = await confirm(file);
        return confirmation && { ...confirmation, isComplete: true };
      }),
  },
  'a batch has no patience': {
    kind: 'batch',
    seed: 6,
    complaint: /a run with progress/,
    plant: () => replace(BatchTracker.prototype, 'stateFor', () => undefined),
  },
  'a tree has no patience between its uploads': {
    kind: 'tree',
    seed: 20,
    complaint: /a run with progress/,
    plant: () => replace(BatchTracker.prototype, 'addPatient', () => {}),
  },
  'a stopped release fails the next run': {
    kind: 'batch',
    seed: 12,
    complaint: /a run on a healthy grid failed/,
    // A put that believes the release to have paused again joins the failing upload.
    plant: () =>
      replace(UploadQueue.prototype, 'addUrgent', (addUrgent, id, signal) =>
        signal ? addUrgent(id, signal) : { outcome: { state: 'pause' } },
      ),
  },
  'a suspension is blamed on the servers': {
    kind: 'batch',
    seed: 4,
    complaint: /blamed for a time-out|on a healthy grid/,
    plant: () =>
      replace(RunningTime, 'of', (_, clock) => ({
        now: () => clock.now(),
        skippedMs: 0,
        watch: () => () => {},
      })),
  },
  'reservations on a server that was away are never freed': {
    kind: 'batch',
    seed: 1,
    complaint: /left reserved/,
    plant: () =>
      replace(releasing, 'releaseReservations', async () => ({ released: [], unreachable: [] })),
  },
  'a vault commits and deletes without a quorum': {
    kind: 'vault',
    seed: 26,
    complaint: /wrong read|was deleted|does not restore|lost the vault/,
    needs: ({ phases }) => phases.some(({ outage }) => outage.isPartition),
    plant: () => replace(quorum, 'hasQuorum', (_, replies) => replies.length > 0),
  },
  'a put loses to a collection': {
    kind: 'vault',
    seed: 63,
    complaint: /was deleted|without its shares|does not restore/,
    plant() {
      replace(VaultUploader.prototype, 'isActive', async () => false);
      replace(fileTable, 'releaseFile', async (release, ...args) => (await release(...args), true));
    },
  },
  'a collection does not look at what was named after its mark': {
    kind: 'vault',
    seed: 1128,
    complaint: /was deleted|does not restore/,
    // The same content must be put again while another process collects.
    needs: ({ phases }) => {
      const puts = phases
        .flatMap(({ processes }) => processes.flatMap(({ operations }) => operations))
        .filter(({ type }) => type === 'put-own');
      const collects = ({ operations }) => operations.some(({ type }) => type === 'gc');
      return puts.length > 1 && phases.at(-1).processes.some(collects);
    },
    plant: () =>
      replace(fileTable, 'findVaultFile', async (find, ...args) => {
        const file = await find(...args);
        return file && { ...file, version: 0 };
      }),
  },
  'a condemned file gets its storage index again': {
    kind: 'vault',
    seed: 533,
    complaint: /was deleted|without its shares|does not restore/,
    plant: () =>
      replace(
        Transaction.prototype,
        'set',
        (set, key, value) => (key.startsWith('c/') && value === null) || set(key, value),
      ),
  },
  'a commit ignores a higher ballot': {
    kind: 'vault',
    seed: 1,
    complaint: /wrong read|is left with|lost the vault/,
    plant: () =>
      replace(HeadServers.prototype, 'write', async (write, record, isEnough) => {
        const { replies, failures } = await write(record, isEnough);
        if (!record.head) return { replies, failures };
        const asOwn = ([id, other]) => [
          id,
          other && other !== record ? { ...other, ballot: [0, ''] } : other,
        ];
        return {
          failures,
          replies: replies.map(({ server, records }) => ({
            server,
            records: new Map([...records].map(asOwn)),
          })),
        };
      }),
  },
  'a home that has lost the vault goes on writing': {
    kind: 'vault',
    seed: 2,
    complaint: /lost the vault/,
    plant: () => replace(VaultContext.prototype, 'requireWriter', async () => {}),
  },
  'two trims do not look for each other': {
    kind: 'vault',
    seed: 4686,
    complaint: /was deleted|does not restore/,
    needs: ({ phases }) =>
      phases.some(({ processes }) => {
        const [first, second] = processes.filter(({ operations }) => operations[0].trim);
        return second && first.drains !== second.drains;
      }),
    plant: () => replace(TrimLock.prototype, 'take', (take) => take([], [])),
  },
  'a collection leaves the partial shares of other homes': {
    kind: 'vault',
    seed: 131,
    complaint: /is left with reservations/,
    plant: () => replace(MemoryStore.prototype, 'releaseAll', () => ({ shares: [], bytes: 0 })),
  },
  'a forgotten file is not looked for again': {
    kind: 'vault',
    seed: 619,
    complaint: /is left with holdings/,
    needs: hasRepair,
    plant: () => replace(Sweeper.prototype, 'sweepForgotten', async () => {}),
  },
  'a file that is collected during a repair is reported as lost': {
    kind: 'vault',
    seed: 165,
    complaint: /false alarm/,
    needs: hasRepair,
    plant: () =>
      replace(
        neededFiles,
        'namesThatNeed',
        async (_, __, files) => new Map(files.map((file) => [file, []])),
      ),
  },
  'the catalogue takes the share settings of its run': {
    kind: 'years',
    seed: 3,
    complaint: /alone/,
    plant() {
      replace(segmentCopies, 'segmentTerms', (_, { runtime }) => runtime.settings.terms);
      replace(segmentCopies, 'spareShares', () => 0);
      replace(segmentCopies, 'sharesOfSegment', () => ({ needed: 1 }));
    },
  },
  'a member drops its old head before it holds the new catalogue': {
    kind: 'years',
    seed: 1,
    complaint: /alone/,
    needs: hasEvent('long-absence'),
    plant: () => replace(RecordKeeper.prototype, 'missingSegments', async () => []),
  },
  'a server that refuses deletions goes on getting records': {
    kind: 'years',
    seed: 0,
    complaint: /records pile up/,
    needs: hasEvent('refuse'),
    plant: () =>
      replace(obsolete, 'obsoleteRecords', (find, reply, served) =>
        served ? find(reply, served) : [],
      ),
  },
  'a refused deletion is swallowed': {
    kind: 'years',
    seed: 0,
    complaint: /no finding/,
    needs: hasEvent('refuse'),
    plant: () => replace(Refusals.prototype, 'set', async () => {}),
  },
  'a forced head beats the others': {
    kind: 'years',
    seed: 1,
    complaint: /wrong read/,
    needs: hasEvent('drill'),
    plant() {
      const rank = ({ head }) => head.ancestors.length;
      replace(lineage, 'tipsOf', (tipsOf, replies) =>
        tipsOf(replies)
          .sort((a, b) => rank(b) - rank(a))
          .slice(0, 1),
      );
      replace(lineage, 'hasReached', () => true);
      replace(
        lineage,
        'replaces',
        (replaces, newer, older, holder) =>
          rank(newer) > rank(older) || replaces(newer, older, holder),
      );
    },
  },
  'no room is kept for heads': {
    kind: 'years',
    seed: 0,
    complaint: /cannot be emptied/,
    needs: hasEvent('fill'),
    plant: () => replace(Reserve.prototype, 'ensure', async () => {}),
  },
  'a read-only home forgets what it has read': {
    kind: 'years',
    seed: 1,
    complaint: /in silence/,
    needs: hasEvent('roll-back-all'),
    plant: () => replace(HeadMemory.prototype, 'noteRead', async () => {}),
  },
  'the advice is to bring back servers that are lost': {
    kind: 'years',
    seed: 1,
    complaint: /dead end/,
    needs: (scenario) => scenario.isMirror && hasEvent('replace')(scenario),
    plant: () =>
      replace(headErrors, 'noQuorumError', (make, ...args) =>
        Object.assign(make(...args), { message: 'Bring them back.' }),
      ),
  },
  'a collection ignores the grace period': {
    kind: 'years',
    seed: 5,
    complaint: /kept whole only from/,
    needs: hasEvent('undo'),
    plant: () => replace(GracePeriod.prototype, 'isPast', () => true),
  },
};

async function firstCatchingSeed({ kind, seed: first, complaint, needs = () => true }) {
  for (let seed = first, tries = 0; tries < MAX_TRIES; seed++) {
    if (!needs(drawScenario(seed, kind))) continue;
    tries++;
    const isCaught = await simulate(seed, kind).then(
      () => false,
      ({ message }) => complaint.test(message),
    );
    if (isCaught) return seed;
  }
  return undefined;
}

test.each(Object.entries(FAULTS))('a planted fault is caught: %s', async (_, fault) => {
  fault.plant();
  const seed = await firstCatchingSeed(fault);
  expect(seed, `none of ${MAX_TRIES} seeds gave ${fault.complaint}`).toBeDefined();

  vi.restoreAllMocks();
  await expect(simulate(seed, fault.kind)).resolves.toBeDefined();
});
