import type { Waybill } from '../index.js';
import { readCap } from './arguments.js';
import type { Session } from './session.js';

/** The cap that an argument stands for. `CAP/PATH` stands for an entry of a tree. */
export async function resolveCap(
  { io, signal }: Session,
  waybill: Waybill,
  given: string,
): Promise<string> {
  const text = await readCap(given, io);
  const slash = text.indexOf('/');
  if (slash < 0 || !text.slice(0, slash).includes('DIR2')) return text;
  const { findEntry } = await import('../tree/index.js');
  const path = text.slice(slash + 1).replace(/\r?\n$/, '');
  return (await findEntry(waybill, text.slice(0, slash), path, { signal })).cap;
}
