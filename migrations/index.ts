import { createTables } from './0001-create-tables.js';
import { indexUnreleased } from './0002-index-unreleased.js';
import { recordRuns } from './0003-record-runs.js';
import { recordLayouts } from './0004-record-layouts.js';
import type { Migration } from './migration.js';

/** In order. A journal's version is the number of these that it has had. */
export const MIGRATIONS: readonly Migration[] = [
  createTables,
  indexUnreleased,
  recordRuns,
  recordLayouts,
];
