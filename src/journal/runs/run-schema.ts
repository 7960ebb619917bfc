/* The shapes of runs and their entries, for what is read from the journal or from an export. */
import * as z from 'zod/mini';
import type { ErrorCode } from '../../errors.js';
import { stateSchema } from '../../machine/event-schema.js';
import type { AuditedOperation, AuditEvent } from './audit-entry.js';
import type { RunSummary } from './run-record.js';

const MAX_TIME_MS = 8.64e15;

export const TIME = z.number().check(z.gte(-MAX_TIME_MS), z.lte(MAX_TIME_MS));
export const RUN_ENDING = z.enum(['ok', 'degraded', 'failed', 'interrupted']);

const TEXT = z.string();
const COUNT = z.number();
const SENTENCE = z._default(z.nullable(TEXT), null);
const NAMES = z._default(z.array(TEXT), []);
/** Any text, because a later release may have more codes. */
const CODE = z.custom<ErrorCode>((code) => typeof code === 'string');
const OPERATION = z.enum({
  describe: 'describe',
  list: 'list',
  'list-page': 'list-page',
  allocate: 'allocate',
  probe: 'probe',
  append: 'append',
  abort: 'abort',
  read: 'read',
  renew: 'renew',
  discard: 'discard',
  delete: 'delete',
  'delete-partials': 'delete-partials',
  'list-records': 'list-records',
  'read-record': 'read-record',
  'write-record': 'write-record',
  'delete-record': 'delete-record',
  'renew-records': 'renew-records',
} satisfies { [Op in AuditedOperation]: Op });

const SERVER_TALLY = z.object({
  server: TEXT,
  requests: COUNT,
  failures: COUNT,
  wasReached: z.boolean(),
  bytesSent: COUNT,
  bytesRead: COUNT,
  problems: z.array(
    z.object({
      condition: z.enum(['unreachable', 'silent', 'refusing', 'full', 'slow', 'unreadable']),
      message: TEXT,
      count: COUNT,
      from: TIME,
      to: TIME,
      isOpen: z.boolean(),
      didHarm: z.boolean(),
    }),
  ),
});

/** The runs that a migration made of older records lack most fields. */
export const SUMMARY_FIELDS = {
  error: z.nullable(z.object({ code: CODE, message: TEXT })),
  activity: SENTENCE,
  effect: SENTENCE,
  retry: SENTENCE,
  nextStep: SENTENCE,
  needsRepair: z.boolean(),
  vaults: NAMES,
  repaired: NAMES,
  commits: z._default(COUNT, 0),
  uploads: z._default(
    z.object({ begun: COUNT, stored: COUNT, degraded: COUNT, unnamed: COUNT, failed: COUNT }),
    { begun: 0, stored: 0, degraded: 0, unnamed: 0, failed: 0 },
  ),
  weakest: z._default(
    z.nullable(z.object({ happiness: COUNT, possible: COUNT, needed: COUNT })),
    null,
  ),
  servers: z._default(z.array(SERVER_TALLY), []),
  unrecorded: z._default(COUNT, 0),
};

export const RUN_SUMMARY: z.ZodMiniType<RunSummary> = z.object(SUMMARY_FIELDS);

export const AUDIT_EVENT: z.ZodMiniType<AuditEvent> = z.discriminatedUnion('type', [
  z.object({
    type: z.literal('request'),
    time: TIME,
    server: TEXT,
    op: OPERATION,
    status: z.enum(['ok', 'transient', 'full', 'permanent', 'timeout', 'abandoned']),
    latencyMs: COUNT,
    storageIndex: z.optional(TEXT),
    share: z.optional(COUNT),
    record: z.optional(COUNT),
    bytes: z.optional(COUNT),
    httpStatus: z.optional(COUNT),
    message: z.optional(TEXT),
    upload: z.optional(TEXT),
  }),
  z.object({
    type: z.literal('counted'),
    from: TIME,
    time: TIME,
    server: TEXT,
    reads: z.partialRecord(OPERATION, COUNT),
    inUploads: COUNT,
    abandoned: COUNT,
    failed: COUNT,
  }),
  z.object({
    type: z.literal('upload'),
    time: TIME,
    upload: TEXT,
    state: z.union([z.enum(['begun', 'degraded']), stateSchema]),
  }),
  z.object({
    type: z.literal('vault'),
    time: TIME,
    event: z.enum(['head', 'ballot', 'condemn', 'delete', 'deleted', 'failure']),
    message: TEXT,
    accepted: z.optional(z.boolean()),
    storageIndex: z.optional(TEXT),
    server: z.optional(TEXT),
  }),
]);
