import type { ServerOptions } from './server-options.js';
import { invalidConfig } from './values.js';

/** A server of this capacity has the default weight, 1. */
const UNIT_BYTES = 2 ** 40;

/** An entry's weight as a number, or undefined if it has none. */
export function weightOf({ weight, capacity }: ServerOptions): number | undefined {
  if (typeof weight === 'number') return weight;
  return capacity === undefined ? undefined : capacity / UNIT_BYTES;
}

/** Whether an entry is weighted by a capacity that has yet to be measured. */
export function lacksCapacity({ weight, capacity }: ServerOptions): boolean {
  return weight === 'capacity' && capacity === undefined;
}

export function checkWeight(options: ServerOptions, reportsSize: boolean): void {
  if (typeof options.weight === 'number' && options.capacity !== undefined) {
    throw invalidConfig('Give either a number as weight, or a capacity, and not both.');
  }
  if (lacksCapacity(options) && !reportsSize) throw unknownCapacity('This kind of server');
}

export function unknownCapacity(subject: string): Error {
  return invalidConfig(
    `${subject} does not report its size. Give that as capacity, such as 4TiB, or give a number ` +
      'as weight.',
  );
}
