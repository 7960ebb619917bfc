import { forAudience, nameStep } from '../base/audience.js';
import { messageOf, systemCodeOf, WaybillError } from '../errors.js';

const FILES_ARE_SAFE = 'Stored files are unharmed, and "get" needs no journal.';

export function corruptJournal(path: string, finding: string, cause?: unknown): WaybillError {
  return new WaybillError(
    'JOURNAL_CORRUPT',
    `The journal ${path} is damaged, or is not Waybill's: ${finding}. It was left as it is. ` +
      `Restore it from a backup, or move it aside to start a new one. ${FILES_ARE_SAFE} ` +
      `If ${nameStep('vault list', 'listVaults()')} then lacks a vault, give its recovery key to ` +
      `${nameStep('vault open', 'openVault()')}.`,
    { cause },
  );
}

export function newerJournal(path: string, finding: string): WaybillError {
  return new WaybillError(
    'JOURNAL_TOO_NEW',
    `The journal ${path} was written by a newer release of Waybill: ${finding}. ` +
      'It was left as it is. Upgrade Waybill to use it.',
  );
}

export function closedJournal(): WaybillError {
  return new WaybillError('CLOSED', 'The journal is closed. Open it again to use it.');
}

export function unknownUpload(id: string): WaybillError {
  return new WaybillError(
    'UPLOAD_NOT_FOUND',
    `There is no upload ${JSON.stringify(id)} in the journal. ` +
      forAudience({
        command:
          '"waybill status" lists the runs and uploads, and "waybill log RUN" those of a run.',
        program: 'uploads() lists them.',
      }),
  );
}

/** Converts an error of SQLite or the file system to a `WaybillError` with a remedy. */
export function journalError(path: string, error: unknown): WaybillError {
  if (error instanceof WaybillError) return error;
  const code = systemCodeOf(error) ?? '';
  if (/^SQLITE_(CORRUPT|NOTADB|ERROR)/.test(code)) {
    // Every statement is fixed, so a plain SQLITE_ERROR means that a table or column has gone.
    return corruptJournal(path, messageOf(error), error);
  }
  return new WaybillError(
    'JOURNAL_FAILED',
    `The journal ${path} failed: ${messageOf(error)}. ${remedyFor(code)}, then try again. ` +
      'What it had committed is safe.',
    { cause: error },
  );
}

function remedyFor(code: string): string {
  if (/^(SQLITE_FULL|ENOSPC|EDQUOT)/.test(code)) return 'Free some space on its disk';
  if (/^SQLITE_(BUSY|LOCKED)/.test(code)) return 'Let the process that holds its lock go on or end';
  if (/^(SQLITE_(READONLY|CANTOPEN|PERM)|E[A-Z]+$)/.test(code)) {
    return 'Check that it is a file, and that you may write to it and to its folder';
  }
  return 'Check that its disk works and has room';
}
