import type { StorageFault } from '../storage-error.js';

/** Classifies an HTTP error by its status alone. */
export function faultOfStatus(httpStatus: number): StorageFault {
  if (httpStatus === 507) return 'full';
  if (httpStatus === 408 || httpStatus === 429) return 'transient';
  return httpStatus >= 500 && httpStatus !== 501 ? 'transient' : 'permanent';
}
