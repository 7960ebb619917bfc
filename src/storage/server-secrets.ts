import { createHmac } from 'node:crypto';
import type { ServerSecrets, ServerTraits } from './storage-server.js';

/**
 * Derives the secrets for one file on one server. They are never stored, so a crash cannot lose
 * them. Leases on servers depend on this derivation, so it must never change.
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
  // The lease secrets are derived on demand, because most requests do not need them.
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
