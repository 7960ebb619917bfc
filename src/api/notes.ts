import type { Json } from '../json.js';
import type { Workings } from './workings.js';

/** Small durable values of the caller's own, such as which cap a path had in the last backup. */
export interface Notes {
  /** Null for each key that has no value. */
  get(keys: readonly string[]): Promise<Json[]>;
  /** Resolves once it is synced. Null deletes. */
  set(key: string, value: Json): Promise<void>;
}

export function openNotes(workings: Workings, name: string): Notes {
  // The prefix keeps callers out of Waybill's own spaces.
  const space = `caller/${name}`;
  return {
    get: async (keys) => (await workings.journal()).getNotes(space, keys),
    set: async (key, value) => (await workings.journal()).setNote(space, key, value),
  };
}
