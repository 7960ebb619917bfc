import type { EventBatch, Journal } from './journal.js';

export type Method = keyof Journal;

/** The arguments of `append`. Events cross as JSON, which is much cheaper than cloning them. */
export interface PackedAppend {
  readonly json: string;
  readonly secrets: EventBatch['secrets'];
}

export function packAppend(id: string, batch: EventBatch): PackedAppend {
  const { events, summary, snapshot, secrets } = batch;
  return { json: JSON.stringify([id, { events, summary, snapshot }]), secrets };
}

export function unpackAppend({ json, secrets }: PackedAppend): [id: string, batch: EventBatch] {
  const [id, batch] = JSON.parse(json) as [string, EventBatch];
  return [id, { secrets, ...batch }];
}
