import type { Workings } from './workings.js';

export type Health = object;

export function openHealth(workings: Workings): Health {
  return { workings };
}
