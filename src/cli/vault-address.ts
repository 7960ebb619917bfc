import type { Waybill } from '../index.js';
import type { Vault } from '../vault/index.js';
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
  const [, vault, name = ''] = /^([a-z\d][\w.-]{0,63}):(.*)$/is.exec(text) ?? [];
  return vault === undefined || /^(?:ro\.|imm\.)?uri$/i.test(vault) ? undefined : { vault, name };
}

export function requireObjectAddress(text: string): VaultAddress {
  const address = parseVaultAddress(text);
  if (address?.name) return address;
  throw badUsage('Name an object as VAULT:NAME, such as photos:2030/a.jpg.');
}

/** Takes `VAULT` or `VAULT:`. */
export function vaultNameOf(text: string): string {
  return text.replace(/:$/, '');
}

/** The vault code is loaded only by the commands that meet a vault. */
export function loadVaults(): Promise<typeof import('../vault/index.js')> {
  return import('../vault/index.js');
}

/** Opens a vault whose reads go on without a quorum, with one warning. */
export async function openForRestore(
  session: Session,
  waybill: Waybill,
  name: string,
): Promise<Vault> {
  return (await loadVaults()).openVault(waybill, name, { onIncomplete: warnOnce(session) });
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
  const { listVaults, openVault } = await loadVaults();
  return Promise.all((await listVaults(waybill)).map((name) => openVault(waybill, name)));
}
