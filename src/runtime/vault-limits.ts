/** The thresholds of a vault's upkeep. The simulator lowers them, so that short runs pass them. */
export interface VaultLimits {
  /** With this many entries in a head's tail, they are moved to a segment. */
  readonly flushEntries: number;
  /** With this many, new names wait for that. */
  readonly waitEntries: number;
  /** A server that has this many records and deletes none gets no more, if the quorum can spare it. */
  readonly crowdedRecords: number;
  /** With this many, it gets no more in any case. */
  readonly maxRecords: number;
}

export const VAULT_LIMITS: VaultLimits = {
  flushEntries: 256,
  waitEntries: 4096,
  crowdedRecords: 32,
  maxRecords: 2048,
};
