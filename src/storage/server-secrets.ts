import { createHmac } from 'node:crypto';
import type { ServerSecrets, ServerTraits } from './storage-server.js';

/**
 * The secrets for one file on one server. They are derived, never stored, so they outlive any
 * crash. Leases on servers depend on this derivation: it must never change.
 */
export function deriveServerSecrets(
  homeSecret: Uint8Array,
  storageIndex: string,
  { identity }: Pick<ServerTraits, 'identity'>,
): ServerSecrets {
  const derive = (purpose: string): Uint8Array => {
    const hmac = createHmac('sha256', homeSecret);
    hmac.update(`waybill ${purpose} v1\n${storageIndex}\n${identity}`);
    return Buffer.from(hmac.digest('binary'), 'binary');
  };
  // Only an allocation or a renewal, and only where there are leases, has need of the last two.
  return {
    upload: derive('upload'),
    get leaseRenew() {
      return derive('lease-renew');
    },
    get leaseCancel() {
      return derive('lease-cancel');
    },
  };
}
