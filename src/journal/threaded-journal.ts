import { WorkerThread } from '../workers/worker-thread.js';
import { closedJournal, journalError } from './journal-errors.js';
import type { Journal } from './journal.js';
import { type Method, packAppend } from './worker-messages.js';

/** A busy thread keeps its whole young generation resident. The old one is only a ceiling. */
const HEAP_LIMITS = { maxYoungGenerationSizeMb: 3, maxOldGenerationSizeMb: 256 };

/** Opens an existing database in a worker thread that runs the file `entry`. */
export async function openThreadedJournal(entry: URL, path: string): Promise<Journal> {
  const thread = new WorkerThread({
    entry,
    resourceLimits: HEAP_LIMITS,
    // Writes that arrive in one message share a commit.
    batchCalls: true,
    crashError: (cause) => journalError(path, cause),
  });
  try {
    await thread.call('open', path);
  } catch (error) {
    await thread.close();
    throw error;
  }

  let closing: Promise<void> | undefined;
  const call = (method: Method, input: unknown): Promise<unknown> =>
    closing ? Promise.reject(closedJournal()) : thread.call(method, input);
  const remote = <M extends Method>(method: M) =>
    ((...args: unknown[]) => call(method, args)) as Journal[M];
  const close = async (): Promise<void> => {
    try {
      // A thread that has crashed has nothing left to close.
      await Promise.race([thread.exited, thread.call('close', [])]);
    } finally {
      await thread.close();
    }
  };
  return {
    create: remote('create'),
    claim: remote('claim'),
    claimUnfinished: remote('claimUnfinished'),
    append: async (id, batch) => {
      await call('append', packAppend(id, batch));
    },
    disown: remote('disown'),
    lockContent: remote('lockContent'),
    signal: remote('signal'),
    poll: remote('poll'),
    saveCheckpoint: remote('saveCheckpoint'),
    loadCheckpoints: remote('loadCheckpoints'),
    find: remote('find'),
    findByKey: remote('findByKey'),
    list: remote('list'),
    countByState: remote('countByState'),
    readEvents: remote('readEvents'),
    serverRecords: remote('serverRecords'),
    listFiles: remote('listFiles'),
    findFile: remote('findFile'),
    recordLease: remote('recordLease'),
    addFiles: remote('addFiles'),
    forgetFiles: remote('forgetFiles'),
    processId: remote('processId'),
    isProcessAlive: remote('isProcessAlive'),
    leaseSummary: remote('leaseSummary'),
    setNotes: remote('setNotes'),
    listNotes: remote('listNotes'),
    listUnreleased: remote('listUnreleased'),
    markReleased: remote('markReleased'),
    getNotes: remote('getNotes'),
    saveRun: remote('saveRun'),
    listRuns: remote('listRuns'),
    findRuns: remote('findRuns'),
    readAudit: remote('readAudit'),
    expireAudit: remote('expireAudit'),
    countUnnamed: remote('countUnnamed'),
    findUnnamed: remote('findUnnamed'),
    prune: remote('prune'),
    expire: remote('expire'),
    takeLock: remote('takeLock'),
    releaseLock: remote('releaseLock'),
    recordLayout: remote('recordLayout'),
    narrowLayout: remote('narrowLayout'),
    findLayout: remote('findLayout'),
    groupLayouts: remote('groupLayouts'),
    listLayouts: remote('listLayouts'),
    close: () => (closing ??= close()),
  };
}
