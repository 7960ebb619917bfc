import { WaybillError } from '../errors.js';
import type { PlacementInput } from './layout.js';

/** This is far above the share format's 256. It only keeps a mistake from exhausting memory. */
const MAX_SHARES = 65_536;

/** Throws for an invalid total, a duplicate server or a share number that is out of range. */
export function checkInput({ total, servers }: PlacementInput): void {
  if (!Number.isInteger(total) || total < 1 || total > MAX_SHARES) {
    throwInvalid(`total must be a whole number from 1 to ${MAX_SHARES}, not ${total}`);
  }
  const isStray = (share: number): boolean => !isShareOf(total, share);
  const ids = new Set<string>();
  for (const { id, shares, reserved } of servers) {
    if (ids.has(id)) throwInvalid(`server ${JSON.stringify(id)} is listed twice`);
    ids.add(id);
    if (shares.some(isStray) || reserved?.some(({ share }) => isStray(share))) {
      throwInvalid(`server ${JSON.stringify(id)} has a share number outside 0 to ${total - 1}`);
    }
  }
}

export function isShareOf(total: number, share: unknown): share is number {
  return typeof share === 'number' && Number.isInteger(share) && share >= 0 && share < total;
}

function throwInvalid(problem: string): never {
  throw new WaybillError('INVALID_ARGUMENT', `Shares cannot be placed: ${problem}.`);
}
