import * as z from 'zod/mini';
import type { Json } from '../base/json.js';
import { JSON_VALUE, optionsOf, TEXT, validate, wholeNumber } from '../base/validate.js';
import type { Note } from '../journal/journal.js';
import type { Runtime } from '../runtime/runtime.js';

const DEFAULT_PAGE_NOTES = 1_000;

/** Small durable values of the caller's own, such as which cap a path had in the last backup. */
export interface Notes {
  /** Null for each key that has no value. */
  get(keys: readonly string[]): Promise<Json[]>;
  /** Resolves once it is synced. Null deletes. */
  set(key: string, value: Json): Promise<void>;
  /** Sets or deletes several notes in one transaction. */
  setMany(notes: readonly Note[]): Promise<void>;
  /** A page of notes, in the order of their keys' UTF-8 bytes. */
  list(options?: ListNotesOptions): Promise<Note[]>;
}

/** Which notes to list. */
export interface ListNotesOptions {
  /** Only keys that start with this. */
  readonly prefix?: string;
  /** Start beyond this key: the last of the page before. */
  readonly after?: string;
  /** By default 1,000. */
  readonly limit?: number;
}

const KEYS = z.array(TEXT, 'a list of strings');
const NOTES = z.array(z.tuple([TEXT, JSON_VALUE], 'a list of pairs'), 'a list of pairs');
const STRING = z.string('a string');
const LIST_OPTIONS = optionsOf({ prefix: STRING, after: STRING, limit: wholeNumber(1) });

/**
 * The prefix sets notes apart from the journal's own spaces. Trees and vaults keep theirs here too,
 * under names that start with `waybill/`.
 */
export function spaceOfNotes(name: string): string {
  return `caller/${name}`;
}

export function openNotes(runtime: Runtime, name: string): Notes {
  validate('The name of a set of notes', name, TEXT);
  const space = spaceOfNotes(name);
  return {
    async get(keys) {
      validate('The keys of notes', keys, KEYS);
      return (await runtime.journal()).getNotes(space, keys);
    },
    async set(key, value) {
      validate('The key of a note', key, TEXT);
      validate('A note', value, JSON_VALUE);
      return (await runtime.journal()).setNotes(space, [[key, value]]);
    },
    async setMany(notes) {
      validate('Each key and value of the notes', notes, NOTES);
      return (await runtime.journal()).setNotes(space, notes);
    },
    async list(options = {}) {
      validate('the options of list', options, LIST_OPTIONS);
      const { prefix = '', after, limit = DEFAULT_PAGE_NOTES } = options;
      return (await runtime.journal()).listNotes(space, { prefix, after, limit });
    },
  };
}
