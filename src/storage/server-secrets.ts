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
  const derive = (purpose: string): Uint8Array =>
    createHmac('sha256', homeSecret)
      .update(`waybill ${purpose} v1\n${storageIndex}\n${identity}`)
      .digest();
  return {
    upload: derive('upload'),
    leaseRenew: derive('lease-renew'),
    leaseCancel: derive('lease-cancel'),
  };
}
