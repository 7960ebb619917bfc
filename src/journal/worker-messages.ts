import type { ErrorCode } from '../errors.js';
import type { Batch, Journal } from './journal.js';

export type Method = keyof Journal;
export type Arguments = { [M in Method]: Parameters<Journal[M]> };
export type Results = { [M in Method]: Awaited<ReturnType<Journal[M]>> };

/** The number of the answer that says whether the journal opened. Calls count from 1. */
export const OPENING = 0;

export interface CallMessage<M extends Method = Method> {
  readonly call: number;
  readonly method: M;
  readonly args: Arguments[M];
}

export type AnswerMessage = { readonly call: number } & (
  | { readonly result: unknown }
  | { readonly error: { readonly code: ErrorCode; readonly message: string } }
);

/** A call as it crosses. An append's events go as JSON, which is far cheaper than cloning them. */
export type PackedCall =
  | CallMessage
  | { readonly call: number; readonly json: string; readonly secrets: Batch['secrets'] };

export function packCall(message: CallMessage): PackedCall {
  if (!isAppend(message)) return message;
  const [id, { events, summary, snapshot, secrets }] = message.args;
  return { call: message.call, json: JSON.stringify([id, { events, summary, snapshot }]), secrets };
}

export function unpackCall(packed: PackedCall): CallMessage {
  if (!('json' in packed)) return packed;
  const [id, batch] = JSON.parse(packed.json) as Arguments['append'];
  return { call: packed.call, method: 'append', args: [id, { secrets: packed.secrets, ...batch }] };
}

function isAppend(message: CallMessage): message is CallMessage<'append'> {
  return message.method === 'append';
}
