import { sql } from 'kysely';
import type { Migration } from './migration.js';

/** Indexes the finished uploads whose summary names a server that still holds a reservation. */
export const indexUnreleased: Migration = (schema) => [
  schema
    .createIndex('uploads_unreleased')
    .on('uploads')
    .column('number')
    .where(sql<boolean>`finish_number is not null and instr(summary, '"unreleased":["') > 0`),
];
