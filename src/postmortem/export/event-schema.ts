import { z } from 'zod';
import type { ErrorCode } from '../../errors.js';
import type { RecordedEvent } from '../../machine/events.js';

/* The shapes of machine/events.ts, with bounds that lie above real use. */

const MAX_SHARES = 256;
const MAX_SERVERS = 1_024;
const MAX_LISTED = 16_384;
const MAX_NAME = 1_024;
const MAX_TEXT = 65_536;
const LAST_DATE_MS = 8.64e15;

/** The length is checked first, so that a long list of bad items costs nothing. */
function listOf<Item extends z.ZodType>(item: Item, most: number) {
  return z
    .custom<unknown[]>((value) => Array.isArray(value) && value.length <= most, {
      error: `expected a list of at most ${most}`,
    })
    .pipe(z.array(item));
}

const object = z.strictObject;
const whole = z.int().min(0);
const amount = z.number().min(0);
const time = z.number().min(-LAST_DATE_MS).max(LAST_DATE_MS);
const name = z.string().max(MAX_NAME);
const text = z.string().max(MAX_TEXT);
const flag = z.boolean().optional();
const jitter = z.number().min(0).max(1);
const shareCount = z.int().min(1).max(MAX_SHARES);
const share = whole.max(MAX_SHARES - 1);
const shares = listOf(share, MAX_SHARES);
/** A server may claim shares that cannot exist. The chart passes over them. */
const claimed = listOf(whole, MAX_LISTED);
const placements = listOf(object({ server: name, share }), MAX_LISTED);
/** Later versions add codes, and the chart passes on any that it does not know. */
const errorCode = z.custom<ErrorCode>(
  (code) => typeof code === 'string' && /^\w{1,64}$/.test(code),
);
const depth = z.enum(['length', 'content']);
const role = { zone: name.optional(), preferred: flag, draining: flag };

const rules = object({
  surviveZoneLoss: whole.optional(),
  restoreFromPreferred: flag,
  maxSharesPerServer: whole.optional(),
});
const pacing = { timeoutMs: amount, patienceMs: amount, wave: z.union([whole, z.literal('auto')]) };
const terms = object({
  ...{ needed: shareCount, happy: shareCount, total: shareCount, segmentSize: whole },
  ...{ rules, policy: name.optional(), ...pacing },
});

const rankedServer = object({
  ...{ id: name, kind: name, ...role },
  ...{ leaseMs: amount.optional(), partialIdleMs: amount.optional() },
  ...{ hadRoom: flag, silentUntil: time.optional() },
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
  ...{ type: z.literal('answered'), time, ...numbered },
  ...{ latencyMs: amount, httpStatus: whole.optional(), late: flag },
};
function success<Op extends string, Fields extends z.ZodRawShape>(op: Op, fields: Fields) {
  return object({ ...answer, status: z.literal('ok'), op: z.literal(op), ...fields });
}
const answered = z.discriminatedUnion('status', [
  z.discriminatedUnion('op', [
    success('describe', { roomBytes: z.number().nullable() }),
    success('list', { shares: claimed, lengths: claimed.optional() }),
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
      ...(['describe', 'list', 'allocate', 'probe', 'append'] as const),
      ...(['abort', 'renew', 'discard', 'read', 'verify'] as const),
    ]),
    message: text,
    jitter,
  }),
]);

const placementServer = object({
  ...{ id: name, writable: z.boolean(), shares, barred: shares.optional(), ...role },
  reserved: listOf(object({ share, sentBytes: whole }), MAX_SHARES).optional(),
});
const input = object({
  ...{ total: shareCount, needed: shareCount.optional(), happy: shareCount.optional() },
  ...{ rules: rules.optional(), servers: listOf(placementServer, MAX_SERVERS) },
});
const shortfall = z.enum([
  ...(['too-few-servers', 'not-spread', 'below-happy'] as const),
  ...(['zone-loss', 'preferred-short'] as const),
]);
const decision = object({
  uploads: placements,
  happiness: whole,
  homeless: shares,
  shortfall: shortfall.nullable(),
});

function fact<Type extends string, Fields extends z.ZodRawShape>(type: Type, fields: Fields) {
  return object({ type: z.literal(type), time, ...fields });
}
const event = z.discriminatedUnion('type', [
  fact('requested', {
    goal: z.enum(['upload', 'repair']),
    label: text,
    terms,
    corrupt: placements,
    unusable: placements.optional(),
    verify: flag,
  }),
  fact('prepared', {
    size: whole,
    storageIndex: name.nullable(),
    shareBytes: whole,
    servers: listOf(rankedServer, MAX_SERVERS),
    verify: depth.optional(),
  }),
  fact('asked', { requests: listOf(request, MAX_LISTED) }),
  answered,
  fact('planned', {
    policy: object({ name, version: name }),
    input,
    decision,
    jitter,
    batch: z.enum(['active', 'stalled']).optional(),
    needsDiscard: flag,
  }),
  fact('faulted', { problem: object({ code: errorCode, message: text }) }),
  fact('resumed', { pacing: object(pacing) }),
  fact('waited', { suspendedMs: amount.optional() }),
  fact('encoded', {}),
  fact('paused', {}),
  fact('cancelled', {}),
]);

const state = z.enum([
  ...(['prepare', 'query', 'place', 'allocate', 'transfer', 'retry'] as const),
  ...(['release', 'pause', 'succeed', 'fail', 'cancel'] as const),
]);
const line = z.object({ seq: whole, state, event });

/** Every field of a type, at any depth, and every word that a field can hold. */
type Paths<T> = T extends readonly (infer Item)[]
  ? Paths<Item>
  : T extends object
    ? { [Key in keyof T & string]-?: `${Key}.${Paths<T[Key]>}` }[keyof T & string]
    : T extends string
      ? T
      : '';
type Unparsed = Exclude<Paths<RecordedEvent>, Paths<z.output<typeof line>>>;

/** This fails to compile once an event has a field or a word that the schema would reject. */
export const eventLine: [Unparsed] extends [never] ? z.ZodType<RecordedEvent> : Unparsed = line;

export const headerLine = z.object({ id: name, running: z.boolean(), anonymized: z.boolean() });
export const closingLine = z.object({ end: z.literal(true), events: whole });
