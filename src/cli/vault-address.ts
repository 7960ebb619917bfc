import type { Waybill } from '../index.js';
import { isVaultName, listVaults, openVault, type Vault } from '../vault/index.js';
import { badUsage } from './arguments.js';
import type { Session } from './session.js';

/** `VAULT:NAME`, as rclone spells it. */
export interface VaultAddress {
  readonly vault: string;
  /** Empty for the vault itself. */
  readonly name: string;
}

/** Undefined for a cap, and for any other text that does not start with a vault's name. */
export function parseVaultAddress(text: string): VaultAddress | undefined {
  const [, vault, name = ''] = /^([^:]*):(.*)$/s.exec(text) ?? [];
  return vault !== undefined && isVaultName(vault) ? { vault, name } : undefined;
}

export function requireObjectAddress(text: string): VaultAddress {
  const address = parseVaultAddress(text);
  if (address?.name) return address;
  throw badUsage('Name an object as VAULT:NAME, such as photos:2030/a.jpg.');
}

export function requirePrefixAddress(text: string): VaultAddress {
  const address = parseVaultAddress(text);
  if (address) return address;
  throw badUsage('Name a vault as VAULT:, or a part of it as VAULT:PREFIX.');
}

/** Takes `VAULT` or `VAULT:`. */
export function vaultNameOf(text: string): string {
  return text.replace(/:$/, '');
}

/** Opens a vault whose reads go on without a quorum, with one warning. */
export function openForRestore(
  session: Session,
  waybill: Waybill,
  name: string,
  at?: number,
): Promise<Vault> {
  return openVault(waybill, name, { onIncomplete: warnOnce(session), at });
}

export function warnOnce({ output }: Session): (warning: string) => void {
  let hasWarned = false;
  return (warning) => {
    const [first = '', ...servers] = warning.split('\n');
    if (hasWarned) return;
    hasWarned = true;
    output.warn(first);
    output.printToStderr(...servers);
  };
}

/** Every vault of the home. It asks no server. */
export async function openAllVaults(waybill: Waybill): Promise<Vault[]> {
  if (waybill.servers.length === 0) return [];
  return Promise.all((await listVaults(waybill)).map((name) => openVault(waybill, name)));
}
