import { WaybillError } from '../../errors.js';
import type { Geometry } from '../../format/geometry.js';

/** Throws unless a cursor can be opened at this share and offset. */
export function checkOffset({ total, shareBytes }: Geometry, share: number, offset: number): void {
  if (isWithin(share, total - 1) && isWithin(offset, shareBytes)) return;
  throw new WaybillError(
    'INVALID_ARGUMENT',
    `There is no offset ${offset} in share ${share}: this file has ${total} shares of ` +
      `${shareBytes} bytes.`,
  );
}

/** Throws unless a cursor at this offset can read `length` bytes. */
export function checkRead({ shareBytes }: Geometry, offset: number, length: number): void {
  if (isWithin(length, shareBytes - offset)) return;
  throw new WaybillError(
    'INVALID_ARGUMENT',
    `A share of ${shareBytes} bytes has no ${length} bytes at ${offset}.`,
  );
}

function isWithin(value: number, max: number): boolean {
  return Number.isInteger(value) && value >= 0 && value <= max;
}
