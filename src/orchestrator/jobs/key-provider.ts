import type { Json } from '../../base/json.js';
import { WaybillError } from '../../errors.js';

/** The field of an upload's metadata that has the id of its vault. */
export const VAULT_FIELD = 'waybillVault';

/** Chooses the keys of a vault's uploads, and records each file before any server hears of it. */
export interface KeyProvider {
  readonly convergence: Uint8Array;
  /** Gives the key to use for the content that has this convergent key. */
  claim(contentKey: Uint8Array, storedBytes: number): Promise<Uint8Array>;
  /** For an upload that is resumed. It rejects with `COLLECTED` if the key must not be used again. */
  reclaim(key: Uint8Array): Promise<void>;
}

/** The id of the key provider of an upload that belongs to a vault. */
export function vaultOf(metadata: Json): string | undefined {
  const vault: unknown = Reflect.get(Object(metadata), VAULT_FIELD);
  return typeof vault === 'string' ? vault : undefined;
}

/** Undefined for an upload that belongs to no vault. */
export function keyProviderFor(
  providers: ReadonlyMap<string, KeyProvider>,
  metadata: Json,
): KeyProvider | undefined {
  const vault = vaultOf(metadata);
  if (vault === undefined) return undefined;
  const provider = providers.get(vault);
  if (provider) return provider;
  throw new WaybillError(
    'NOT_REGISTERED',
    'This upload belongs to a vault that this program has not opened. Put the same source into ' +
      'that vault again.',
  );
}
