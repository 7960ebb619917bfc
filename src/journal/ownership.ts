import type { Database } from 'better-sqlite3';
import { sql } from 'kysely';
import { nameStep } from '../base/audience.js';
import { WaybillError } from '../errors.js';
import { readEvents } from './event-log.js';
import { unknownUpload } from './journal-errors.js';
import type { Claim, PendingSignal, Signal } from './journal.js';
import type { JournalOwner } from './owner.js';
import { loadSecrets, loadSnapshot } from './resume-data.js';
import { itemsOf, kysely, statement, type Bind } from './statement.js';
import { getUpload } from './upload-records.js';

const EVENTS_PER_CLAIM = 1000;

/** On a change of owner, a pause signal is cleared. A cancel signal stays until it is obeyed. */
const withoutPause = sql<Signal | null>`nullif(signal, 'pause')`;

const selectOwnership = statement((bind: Bind<{ id: string }>) =>
  kysely
    .selectFrom('uploads')
    .leftJoin('unfinished', 'unfinished.upload', 'uploads.number')
    .select(['number', 'last_seq', 'finish_number', 'owner', 'signal'])
    .where('uploads.id', '=', bind('id')),
);

const setOwner = statement((bind: Bind<{ upload: number; owner: number | null }>) =>
  kysely
    .updateTable('unfinished')
    .set({ owner: bind('owner'), content_lock: null, signal: withoutPause })
    .where('upload', '=', bind('upload')),
);

const takeUnowned = statement((bind: Bind<{ owner: number; live: string }>) =>
  kysely
    .updateTable('unfinished')
    .set({ owner: bind('owner'), content_lock: null, signal: withoutPause })
    .where((eb) => eb('owner', 'is', null).or('owner', 'not in', itemsOf<number>(bind('live')))),
);

const selectAnyUnfinished = statement(() =>
  kysely.selectFrom('unfinished').select('upload').limit(sql.lit(1)),
);

const selectOwned = statement((bind: Bind<{ owner: number }>) =>
  kysely.selectFrom('unfinished').select('id').where('owner', '=', bind('owner')).orderBy('upload'),
);

const selectLockHolder = statement((bind: Bind<{ storageIndex: string }>) =>
  kysely
    .selectFrom('unfinished')
    .select(['upload', 'owner'])
    .where('content_lock', '=', bind('storageIndex')),
);

const setLock = statement((bind: Bind<{ upload: number; storageIndex: string }>) =>
  kysely
    .updateTable('unfinished')
    .set({ content_lock: bind('storageIndex') })
    .where('upload', '=', bind('upload')),
);

const setSignal = statement((bind: Bind<{ upload: number; signal: Signal }>) =>
  kysely
    .updateTable('unfinished')
    .set({ signal: bind('signal') })
    .where('upload', '=', bind('upload')),
);

const selectSignals = statement((bind: Bind<{ owner: number }>) =>
  kysely
    .selectFrom('unfinished')
    .select(['id', 'signal'])
    .where('signal', 'in', [sql.lit<Signal>('pause'), sql.lit<Signal>('cancel')])
    .where('owner', '=', bind('owner'))
    .$narrowType<{ signal: Signal }>(),
);

function ownershipOf(db: Database, id: string) {
  const ownership = selectOwnership.get(db, { id });
  if (!ownership) throw unknownUpload(id);
  return ownership;
}

/** Throws `DISPLACED` unless this owner has the upload. Every write to an upload calls it first. */
export function requireOwnership(
  db: Database,
  owner: JournalOwner,
  id: string,
): { upload: number; lastSeq: number } {
  const ownership = ownershipOf(db, id);
  if (!owner.is(ownership.owner)) {
    throw new WaybillError(
      'DISPLACED',
      `Upload ${id} is no longer this process's: it was given up, or another took it over. ` +
        `${nameStep(`status ${id}`, 'status()')} shows how it stands.`,
    );
  }
  return { upload: ownership.number, lastSeq: ownership.last_seq };
}

/** Takes ownership of an unfinished upload. Returns false if another live owner has it. */
export function tryTakeOwnership(db: Database, owner: JournalOwner, id: string): boolean {
  const ownership = ownershipOf(db, id);
  if (ownership.finish_number !== null || owner.is(ownership.owner)) return true;
  if (owner.isOtherLiveOwner(ownership.owner)) return false;
  setOwner.run(db, { upload: ownership.number, owner: owner.register() });
  return true;
}

export function claim(db: Database, owner: JournalOwner, id: string): Claim {
  if (!tryTakeOwnership(db, owner, id)) {
    throw new WaybillError(
      'UPLOAD_BUSY',
      `Another process is running upload ${id}. Wait for it, or stop it with ` +
        `${nameStep(`pause ${id}`, 'pause()')}.`,
    );
  }
  const record = getUpload(db, owner, id);
  const snapshot = loadSnapshot(db, record.number);
  return {
    record,
    secrets: loadSecrets(db, record.number),
    snapshot,
    events: readEvents(db, id, { after: snapshot?.seq ?? 0, limit: EVENTS_PER_CLAIM }),
    signal: ownershipOf(db, id).signal,
  };
}

export function claimUnfinished(db: Database, owner: JournalOwner): string[] {
  if (!selectAnyUnfinished.get(db, {})) return [];
  const number = owner.register();
  takeUnowned.run(db, { owner: number, live: JSON.stringify(owner.liveOwners()) });
  return selectOwned.all(db, { owner: number }).map((row) => row.id);
}

/** Clears an upload's owner and its content lock. */
export function clearOwner(db: Database, upload: number): void {
  setOwner.run(db, { upload, owner: null });
}

export function disown(db: Database, owner: JournalOwner, id: string): void {
  const ownership = ownershipOf(db, id);
  if (owner.is(ownership.owner)) clearOwner(db, ownership.number);
}

export function lockContent(
  db: Database,
  owner: JournalOwner,
  id: string,
  storageIndex: string,
): boolean {
  const { upload } = requireOwnership(db, owner, id);
  const holder = selectLockHolder.get(db, { storageIndex });
  if (holder?.upload === upload) return true;
  if (holder) {
    if (owner.is(holder.owner) || owner.isOtherLiveOwner(holder.owner)) return false;
    // The holder's owner may only be suspended. Displace it, or it could continue without the lock.
    clearOwner(db, holder.upload);
  }
  setLock.run(db, { upload, storageIndex });
  return true;
}

export function leaveSignal(db: Database, id: string, signal: Signal): void {
  const ownership = ownershipOf(db, id);
  if (ownership.signal !== 'cancel') setSignal.run(db, { upload: ownership.number, signal });
}

export function pendingSignals(db: Database, owner: JournalOwner): PendingSignal[] {
  return owner.registration ? selectSignals.all(db, { owner: owner.registration.number }) : [];
}
