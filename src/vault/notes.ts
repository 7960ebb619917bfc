import { spaceOfNotes, type Notes } from '../api/notes.js';
import type { Waybill } from '../api/waybill.js';
import type { VaultSecrets } from './keys/recovery-key.js';

type NoteSet = 'state' | 'files' | 'forgotten';

/** One of the sets of notes that a home keeps on a vault. */
export function notesOf(waybill: Waybill, secrets: VaultSecrets, set: NoteSet): Notes {
  return waybill.notes(nameOf(secrets, set));
}

/** Where the journal has that set. */
export function spaceOf(secrets: VaultSecrets, set: NoteSet): string {
  return spaceOfNotes(nameOf(secrets, set));
}

function nameOf({ id }: VaultSecrets, set: NoteSet): string {
  return `waybill/vault/${id}/${set}`;
}
