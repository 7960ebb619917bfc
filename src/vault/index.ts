/**
 * `waybill/vault`: named objects that one recovery key gives back, with safe deletion. Start with
 * {@link createVault}.
 *
 * @packageDocumentation
 */
export type { HeadHealth } from '../health/results.js';
export { listVaults, recoveryKeyOf } from './keys/attachments.js';
export { isVaultName } from './keys/vault-name.js';
export { MAX_NAME_BYTES } from './catalogue/names.js';
export { isIncompleteRead } from './read/name-session.js';
export { createVault, openVault } from './open-vault.js';
export type {
  GcOptions,
  NameConditions,
  OpenVaultOptions,
  SalvageOptions,
  UndeleteOptions,
  VaultBrowseOptions,
  VaultCopyOptions,
  VaultDeleteOptions,
  VaultListOptions,
  VaultPutOptions,
} from './options.js';
export type {
  GcResult,
  SalvageResult,
  UndeletedObject,
  VaultFileOutcome,
  VaultLogEntry,
  VaultObject,
  VaultPrefix,
  VaultPutResult,
  VaultStatus,
  VaultTreeResult,
  VaultVersion,
} from './results.js';
export { isOfVault } from './is-of-vault.js';
export type { Vault } from './vault.js';
export type {
  GetTreeResult,
  LiveTreeProgress,
  PutTreeOptions,
  PutTreeProgress,
  PutTreeResult,
  RefusedAttribute,
  SkippedEntry,
  StoredEntry,
  Owner,
  TreeCounts,
  TreeEntry,
  TreeOmissions,
  TreeSourceOptions,
} from '../tree/index.js';
