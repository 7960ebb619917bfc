import { invalidConfig } from './values.js';

/** The share counts of an upload. */
export interface Shares {
  /** How many distinct shares restore a file. */
  readonly needed: number;
  /** The minimum happiness for an upload to succeed. */
  readonly happy: number;
  /** How many shares are made. */
  readonly total: number;
}

export const DEFAULT_SHARES: Shares = { needed: 3, happy: 7, total: 10 };
export const DEFAULT_SEGMENT_SIZE = 2 ** 20;

const MAX_SHARES = 256;

/** Fills in the defaults. `happy` is 7, or 70% of a smaller `total`, and at least `needed`. */
export function completeShares(given: Partial<Shares> = {}): Shares {
  const { needed = DEFAULT_SHARES.needed, total = DEFAULT_SHARES.total } = given;
  const usual = total < DEFAULT_SHARES.happy ? Math.ceil(total * 0.7) : DEFAULT_SHARES.happy;
  return { needed, happy: given.happy ?? Math.max(usual, needed), total };
}

/** Throws for counts that no upload could meet, and returns warnings about risky ones. */
export function checkShares({ needed, happy, total }: Shares): string[] {
  for (const [name, value] of Object.entries({ needed, total, happy })) {
    if (!Number.isInteger(value) || value < 1 || value > MAX_SHARES) {
      throw invalidConfig(`"${name}" is ${value}. Make it a whole number from 1 to ${MAX_SHARES}.`);
    }
  }
  if (needed > total) {
    throw invalidConfig(
      `"needed" (${needed}) is above "total" (${total}), so no file could be restored. ` +
        'Lower "needed", or raise "total".',
    );
  }
  if (happy > total) {
    throw invalidConfig(
      `"happy" (${happy}) is above "total" (${total}), so no upload could succeed. ` +
        'Lower "happy", or raise "total".',
    );
  }
  if (happy >= needed) return [];
  return [
    `"happy" (${happy}) is below "needed" (${needed}), so an upload can succeed with its shares ` +
      'on so few servers that losing one of them loses the file.',
  ];
}
