import type { Json } from '../base/json.js';
import { checkArgument, JSON_VALUE, rule, TEXT } from './field-rules.js';
import type { Runtime } from './runtime.js';

/** Small durable values of the caller's own, such as which cap a path had in the last backup. */
export interface Notes {
  /** Null for each key that has no value. */
  get(keys: readonly string[]): Promise<Json[]>;
  /** Resolves once it is synced. Null deletes. */
  set(key: string, value: Json): Promise<void>;
}

const KEYS = rule('a list of strings', (keys) => Array.isArray(keys) && keys.every(TEXT.accepts));

export function openNotes(workings: Runtime, name: string): Notes {
  checkArgument('The name of a set of notes', name, TEXT);
  // The prefix keeps callers out of Waybill's own spaces.
  const space = `caller/${name}`;
  return {
    async get(keys) {
      checkArgument('The keys of notes', keys, KEYS);
      return (await workings.journal()).getNotes(space, keys);
    },
    async set(key, value) {
      checkArgument('The key of a note', key, TEXT);
      checkArgument('A note', value, JSON_VALUE);
      return (await workings.journal()).setNotes(space, [[key, value]]);
    },
  };
}
