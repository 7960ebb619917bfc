import type { ReadableServer } from '../../storage/grid-server.js';

/** One share on one server. */
export interface CopyName {
  readonly server: string;
  readonly share: number;
}

/** Callbacks for the damage that a download finds. */
export interface DamageListener {
  /** Called once for each copy that proves corrupt. */
  readonly onCorrupt?: ((copy: CopyName) => void) | undefined;
  /** Gets the servers' answers if all have been asked, and some share is on none of them. */
  readonly onMissing?:
    | ((listings: readonly { readonly id: string; readonly shares: readonly number[] }[]) => void)
    | undefined;
}

/** Where to look for a file's shares. */
export interface ShareSearch extends DamageListener {
  /** The servers, in the file's server order. */
  readonly servers: readonly ReadableServer[];
  /** Copies that are known to be bad. */
  readonly avoid?: readonly CopyName[] | undefined;
  /** How much of the file will be read, which decides the size of the first read of a share. */
  readonly wanted: 'all' | 'part' | 'hashes';
}
