import * as z from 'zod/mini';
import type { ErrorCode } from '../errors.js';
import { FINAL_STATES, UNFINISHED_STATES, type UploadEvent } from './events.js';

/*
 * The run-time schema of the types in events.ts. The journal and the export reader both use it.
 * Its bounds lie above real use, and protect the reader of an export from a hostile file.
 */

const MAX_SHARES = 256;
const MAX_SERVERS = 1_024;
const MAX_LIST_LENGTH = 16_384;
const MAX_NAME_LENGTH = 1_024;
const MAX_TEXT_LENGTH = 65_536;
const MAX_DATE_MS = 8.64e15;

/** The length is checked first, so that the items of an overlong list are never parsed. */
function listOf<Item extends z.ZodMiniType>(item: Item, maxLength: number) {
  return z.pipe(z.array(z.any()).check(z.maxLength(maxLength)), z.array(item));
}

const object = z.strictObject;
const whole = z.int().check(z.gte(0));
const amount = z.number().check(z.gte(0));
const time = z.number().check(z.gte(-MAX_DATE_MS), z.lte(MAX_DATE_MS));
const name = z.string().check(z.maxLength(MAX_NAME_LENGTH));
const text = z.string().check(z.maxLength(MAX_TEXT_LENGTH));
const flag = z.optional(z.boolean());
const jitter = z.number().check(z.gte(0), z.lte(1));
const shareCount = z.int().check(z.gte(1), z.lte(MAX_SHARES));
const share = whole.check(z.lt(MAX_SHARES));
const shares = listOf(share, MAX_SHARES);
/** A server may claim shares that cannot exist. The state machine ignores those. */
const claimed = listOf(whole, MAX_LIST_LENGTH);
const placements = listOf(object({ server: name, share }), MAX_LIST_LENGTH);
/** Later versions add error codes, so any short word is accepted. */
const errorCode = z.pipe(z.string().check(z.regex(/^\w{1,64}$/)), z.custom<ErrorCode>());

const depth = z.enum(['length', 'content']);
const role = { zone: z.optional(name), preferred: flag, draining: flag };

const rules = object({
  surviveZoneLoss: z.optional(whole),
  restoreFromPreferred: flag,
  maxSharesPerServer: z.optional(whole),
});
const pacing = { timeoutMs: amount, patienceMs: amount, wave: z.union([whole, z.literal('auto')]) };
const terms = object({
  needed: shareCount,
  happy: shareCount,
  total: shareCount,
  segmentSize: whole,
  rules,
  policy: z.optional(name),
  ...pacing,
});

const rankedServer = object({
  id: name,
  kind: name,
  ...role,
  leaseMs: z.optional(amount),
  partialIdleMs: z.optional(amount),
  hadRoom: flag,
  silentUntil: z.optional(time),
});

const numbered = { server: name, request: whole, attempt: whole };
const sent = { ...numbered, timeoutMs: amount };
const request = z.discriminatedUnion('op', [
  object({ ...sent, op: z.enum(['describe', 'list', 'renew']) }),
  object({ ...sent, op: z.literal('allocate'), shares }),
  object({ ...sent, op: z.enum(['probe', 'abort', 'discard']), share }),
  object({ ...sent, op: z.literal('verify'), share, depth }),
  object({ ...sent, op: z.enum(['append', 'read']), share, offset: whole, length: whole }),
]);

const answer = {
  type: z.literal('answered'),
  time,
  ...numbered,
  latencyMs: amount,
  httpStatus: z.optional(whole),
  late: flag,
};
function success<Op extends string, Fields extends z.core.$ZodLooseShape>(op: Op, fields: Fields) {
  return object({ ...answer, status: z.literal('ok'), op: z.literal(op), ...fields });
}
const answered = z.discriminatedUnion('status', [
  z.discriminatedUnion('op', [
    success('describe', { roomBytes: z.nullable(z.number()) }),
    success('list', { shares: claimed, lengths: z.optional(claimed) }),
    success('verify', { intact: z.boolean() }),
    success('allocate', { alreadyHave: claimed, allocated: claimed }),
    success('probe', { found: z.enum(['ours', 'foreign', 'none']), offset: whole }),
    success('append', { outcome: z.enum(['partial', 'complete', 'gone']), bytes: whole }),
    success('abort', { released: z.boolean() }),
    success('renew', { held: z.boolean() }),
    success('discard', { removed: z.boolean() }),
    success('read', { bytes: whole }),
  ]),
  object({
    ...answer,
    status: z.enum(['transient', 'full', 'permanent', 'timeout', 'abandoned']),
    op: z.enum([
      'describe',
      'list',
      'allocate',
      'probe',
      'append',
      'abort',
      'renew',
      'discard',
      'read',
      'verify',
    ]),
    message: text,
    jitter,
  }),
]);

const placementServer = object({
  id: name,
  writable: z.boolean(),
  shares,
  barred: z.optional(shares),
  ...role,
  reserved: z.optional(listOf(object({ share, sentBytes: whole }), MAX_SHARES)),
});
const input = object({
  total: shareCount,
  needed: z.optional(shareCount),
  happy: z.optional(shareCount),
  rules: z.optional(rules),
  servers: listOf(placementServer, MAX_SERVERS),
});
const shortfall = z.enum([
  'too-few-servers',
  'not-spread',
  'below-happy',
  'zone-loss',
  'preferred-short',
]);
const decision = object({
  uploads: placements,
  happiness: whole,
  homeless: shares,
  shortfall: z.nullable(shortfall),
});

function eventOf<Type extends string, Fields extends z.core.$ZodLooseShape>(
  type: Type,
  fields: Fields,
) {
  return object({ type: z.literal(type), time, ...fields });
}
const event = z.discriminatedUnion('type', [
  eventOf('requested', {
    goal: z.enum(['upload', 'repair']),
    label: text,
    terms,
    corrupt: placements,
    unusable: z.optional(placements),
    verify: flag,
  }),
  eventOf('prepared', {
    size: whole,
    storageIndex: z.nullable(name),
    shareBytes: whole,
    servers: listOf(rankedServer, MAX_SERVERS),
    verify: z.optional(depth),
  }),
  eventOf('asked', { requests: listOf(request, MAX_LIST_LENGTH) }),
  answered,
  eventOf('planned', {
    policy: object({ name, version: name }),
    input,
    decision,
    jitter,
    batch: z.optional(z.enum(['active', 'stalled'])),
    needsDiscard: flag,
  }),
  eventOf('faulted', { problem: object({ code: errorCode, message: text }) }),
  eventOf('resumed', { pacing: object(pacing), resetsPatience: z.optional(z.literal(true)) }),
  eventOf('waited', { suspendedMs: z.optional(amount) }),
  eventOf('encoded', {}),
  eventOf('paused', {}),
  eventOf('cancelled', {}),
]);

export const stateSchema = z.enum([...UNFINISHED_STATES, ...FINAL_STATES]);

/** The path of every field of a type, at any depth, followed by each literal that it can hold. */
type Paths<T> = T extends readonly (infer Item)[]
  ? Paths<Item>
  : T extends object
    ? { [Key in keyof T & string]-?: `${Key}.${Paths<T[Key]>}` }[keyof T & string]
    : T extends string
      ? T
      : '';

type MissingPaths = Exclude<Paths<UploadEvent>, Paths<z.output<typeof event>>>;

/** This fails to compile if `UploadEvent` and the schema disagree on a field or a literal. */
export const eventSchema: [MissingPaths] extends [never]
  ? z.ZodMiniType<UploadEvent>
  : MissingPaths = event;
