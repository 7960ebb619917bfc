import type { Workings } from './workings.js';

export type History = object;

export function openHistory(workings: Workings): History {
  return { workings };
}
