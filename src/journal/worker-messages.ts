import type { ErrorCode } from '../errors.js';
import type { Journal } from './journal.js';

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
