/**
 * `waybill/vault`: named objects that one recovery key gives back, with safe deletion. Start with
 * {@link createVault}.
 *
 * @packageDocumentation
 */
export { isVaultName, listVaults, recoveryKeyOf } from './keys/attachments.js';
export { createVault, openVault } from './open-vault.js';
export type { GcOptions, OpenVaultOptions, VaultPutOptions } from './options.js';
export type {
  GcResult,
  HeadHealth,
  VaultFileOutcome,
  VaultLogEntry,
  VaultObject,
  VaultPutResult,
  VaultStatus,
  VaultTreeResult,
} from './results.js';
export type { Vault } from './vault.js';
export type {
  GetTreeResult,
  PutTreeOptions,
  PutTreeProgress,
  PutTreeResult,
  RefusedAttribute,
  SkippedEntry,
  StoredEntry,
  TreeCounts,
  TreeOmissions,
  TreeSourceOptions,
} from '../tree/index.js';
