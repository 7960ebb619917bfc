import type { Database } from 'better-sqlite3';
import type { Clock } from '../base/clock.js';
import { appendBatch } from './append-batch.js';
import { createUpload, findByKey } from './create-upload.js';
import { HistoryDropper } from './drop-history.js';
import { readEvents } from './event-log.js';
import {
  addFiles,
  findFile,
  forgetFiles,
  leaseSummary,
  listFiles,
  recordLease,
} from './file-records.js';
import { journalError } from './journal-errors.js';
import type { Journal } from './journal.js';
import {
  findLayout,
  groupLayouts,
  listLayouts,
  rowAfterFinding,
  rowAfterReader,
  saveLayout,
} from './layouts/layout-table.js';
import { systemLiveness, type Liveness } from './liveness.js';
import { releaseLock, takeLock } from './locks.js';
import { migrate } from './migrate.js';
import { getNotes, listNotes, setNotes } from './notes.js';
import { openDatabase } from './open-database.js';
import {
  claim,
  claimUnfinished,
  disown,
  leaveSignal,
  lockContent,
  pendingSignals,
  requireOwnership,
} from './ownership.js';
import { JournalOwner } from './owner.js';
import { loadCheckpoints, saveCheckpoint } from './resume-data.js';
import { readAudit } from './runs/audit-table.js';
import { findRuns, listRuns, saveRun } from './runs/run-table.js';
import { countUnnamed, findUnnamed } from './runs/unnamed-table.js';
import { serverRecords } from './server-records.js';
import { Transactions } from './transactions.js';
import { listUnreleased, markReleased } from './unreleased.js';
import { countByState, findUpload, listUploadRecords } from './upload-records.js';

export interface JournalDeps {
  readonly clock: Clock;
  readonly liveness?: Liveness;
}

/**
 * Opens a journal on the caller's connection, which `close` leaves open. Several journals may share
 * one connection. It waits only on promises and the clock, so the simulator can run it.
 */
export function openJournalOver(db: Database, deps: JournalDeps): Journal {
  try {
    migrate(db);
  } catch (error) {
    throw journalError(db.name, error);
  }
  return sqliteJournal(db, deps, () => undefined);
}

/** Opens a journal on an existing file, on the calling thread. */
export async function openJournalFile(path: string, deps: JournalDeps): Promise<Journal> {
  const db = await openDatabase(path, deps.clock);
  return sqliteJournal(db, deps, () => db.close());
}

function sqliteJournal(
  db: Database,
  { clock, liveness = systemLiveness() }: JournalDeps,
  end: () => void,
): Journal {
  const owner = new JournalOwner(db, clock, liveness);
  const run = new Transactions(db, clock, owner);
  const history = new HistoryDropper(db, run);
  // Most looks at a file find nothing new, and so need no write lock.
  const changeLayout = async (nextRow: () => Parameters<typeof saveLayout>[1]): Promise<void> => {
    if (await run.read(nextRow)) await run.write(() => saveLayout(db, nextRow()));
  };
  return {
    create: (upload) => run.write(() => createUpload(db, owner, upload)),
    claim: (id) => run.write(() => claim(db, owner, id)),
    claimUnfinished: () => run.write(() => claimUnfinished(db, owner)),
    append: (id, batch) => run.write(() => appendBatch(db, owner, id, batch), batch.events),
    disown: (id) => run.write(() => disown(db, owner, id)),
    lockContent: (id, storageIndex) => run.write(() => lockContent(db, owner, id, storageIndex)),
    signal: (id, signal) => run.write(() => leaveSignal(db, id, signal)),
    // Every commit carries a heartbeat if one is due.
    poll: () => run[owner.isHeartbeatDue() ? 'write' : 'read'](() => pendingSignals(db, owner)),
    saveCheckpoint: (id, record) =>
      run.write(() => saveCheckpoint(db, requireOwnership(db, owner, id).upload, record)),
    loadCheckpoints: (id) => run.read(() => loadCheckpoints(db, id)),
    find: (idOrPrefix) => run.read(() => findUpload(db, owner, idOrPrefix)),
    findByKey: (key) => run.read(() => findByKey(db, key)),
    list: (query) => run.read(() => listUploadRecords(db, owner, query)),
    countByState: () => run.read(() => countByState(db)),
    readEvents: (id, page) => run.read(() => readEvents(db, id, page)),
    listUnreleased: () => run.read(() => listUnreleased(db, owner)),
    markReleased: (id, server) => run.write(() => markReleased(db, owner, id, server)),
    serverRecords: () => run.read(() => serverRecords(db)),
    listFiles: (page) => run.read(() => listFiles(db, page)),
    findFile: (storageIndex) => run.read(() => findFile(db, storageIndex)),
    recordLease: (storageIndex, lease) => run.write(() => recordLease(db, storageIndex, lease)),
    addFiles: (files) => run.write(() => addFiles(db, files)),
    forgetFiles: (storageIndexes) => run.write(() => forgetFiles(db, storageIndexes)),
    processId: () => Promise.resolve(liveness.self),
    isProcessAlive: (process, seenAt) => Promise.resolve(liveness.isAlive(process, seenAt)),
    leaseSummary: () => run.read(() => leaseSummary(db)),
    setNotes: (space, notes) => run.write(() => setNotes(db, space, notes)),
    listNotes: (space, query) => run.read(() => listNotes(db, space, query)),
    getNotes: (space, keys) => run.read(() => getNotes(db, space, keys)),
    saveRun: (update) => run.write(() => saveRun(db, update)),
    listRuns: (query) => run.read(() => listRuns(db, query)),
    findRuns: (prefix) => run.read(() => findRuns(db, prefix)),
    readAudit: (query) => run.read(() => readAudit(db, query)),
    expireAudit: (before) => history.dropEntries('month', before),
    countUnnamed: () => run.read(() => countUnnamed(db)),
    findUnnamed: (ids) => run.read(() => findUnnamed(db, ids)),
    prune: (before) => history.prune(before),
    expire: (times) => history.expire(times),
    takeLock: (lock) => run.write(() => takeLock(db, lock, liveness, clock.now())),
    releaseLock: (lock) => run.write(() => releaseLock(db, lock)),
    recordLayout: (finding) => changeLayout(() => rowAfterFinding(db, finding)),
    narrowLayout: (file, found) => changeLayout(() => rowAfterReader(db, file, found)),
    findLayout: (storageIndex) => run.read(() => findLayout(db, storageIndex)),
    groupLayouts: (outside) => run.read(() => groupLayouts(db, outside)),
    listLayouts: (query) => run.read(() => listLayouts(db, query)),
    close: () => run.close().finally(end),
  };
}
