import { randomBytes } from 'node:crypto';
import type { Waybill } from '../api/waybill.js';
import { FLAG, FUNCTION, invalidArgument, optionsOf, TEXT, validate } from '../base/validate.js';
import { VaultContext } from './context.js';
import {
  findAttachment,
  listVaults,
  requireAttachment,
  saveAttachment,
  type Attachment,
} from './keys/attachments.js';
import { newRecoveryKey, parseRecoveryKey } from './keys/recovery-key.js';
import { checkVaultName } from './keys/vault-name.js';
import type { OpenVaultOptions } from './options.js';
import { VaultImpl } from './vault-impl.js';
import { openVaultParts } from './vault-parts.js';
import type { Vault } from './vault.js';

const OPTIONS = optionsOf({ key: TEXT, takeOver: FLAG, force: FLAG, onIncomplete: FUNCTION });

/**
 * Makes a vault on the grid, with this home as its writer.
 *
 * Keep the recovery key, and the list of servers, somewhere else than on this machine. They give
 * back every name and object, and nothing else can.
 */
export async function createVault(
  waybill: Waybill,
  name: string,
): Promise<{ name: string; key: string }> {
  checkVaultName(name);
  const requireFreeName = async (): Promise<void> => {
    if (await findAttachment(waybill, name)) {
      throw invalidArgument(`This home has a vault "${name}" already.`);
    }
  };
  await requireFreeName();
  const attachment = { key: newRecoveryKey(), writerId: newWriterId() };
  const context = await VaultContext.open(waybill, name, parseRecoveryKey(attachment.key));
  await context.register.create(attachment.writerId);
  await requireFreeName();
  await saveAttachment(waybill, name, attachment);
  return { name, key: attachment.key };
}

/**
 * Opens a vault. Given a key, it also attaches the vault to this home under that name, read-only
 * unless it takes over. Without a key or `takeOver`, no server is asked yet.
 *
 * @example
 * ```ts
 * const vault = await openVault(waybill, 'photos');
 * await vault.put('2026/a.jpg', { path });
 * for await (const { name, size } of vault.list('2026/')) console.log(name, size);
 * ```
 */
export async function openVault(
  waybill: Waybill,
  name: string,
  options: OpenVaultOptions = {},
): Promise<Vault> {
  checkVaultName(name);
  validate('the options of openVault', options, OPTIONS);
  if (options.force && !options.takeOver) throw invalidArgument('"force" needs "takeOver".');
  if (options.key !== undefined) await attach(waybill, name, options.key, options);
  if (options.takeOver) await takeOver(waybill, name, options.force ?? false);
  return new VaultImpl(await openVaultParts(waybill, name), options);
}

async function attach(
  waybill: Waybill,
  name: string,
  key: string,
  options: OpenVaultOptions,
): Promise<void> {
  const secrets = parseRecoveryKey(key);
  const known = await findAttachment(waybill, name);
  if (known && known.key !== secrets.key) {
    throw invalidArgument(
      `This home has another vault called "${name}". Open this one under another name.`,
    );
  }
  for (const other of known ? [] : await listVaults(waybill)) {
    if ((await findAttachment(waybill, other))?.key !== secrets.key) continue;
    throw invalidArgument(`This home has that vault already, under the name "${other}".`);
  }
  const { doubt } = await (await VaultContext.open(waybill, name, secrets)).catalogue.readHead();
  if (doubt && !options.onIncomplete && !options.force) throw doubt;
  if (!known) await saveAttachment(waybill, name, { key: secrets.key, writerId: newWriterId() });
}

/** The writer gets a new id, so that copies of this home lose the vault too. */
async function takeOver(waybill: Waybill, name: string, force: boolean): Promise<void> {
  const { key }: Attachment = await requireAttachment(waybill, name);
  const { register } = await VaultContext.open(waybill, name, parseRecoveryKey(key));
  const writer = newWriterId();
  const isInDoubt = force && (await register.readForChange()).doubt !== null;
  if (isInDoubt) await register.force(writer);
  else {
    await register.commit({
      authorize: () => Promise.resolve(),
      apply: (head) => Promise.resolve({ head: { ...head, writer }, result: undefined }),
    });
  }
  await saveAttachment(waybill, name, { key, writerId: writer });
  (await openVaultParts(waybill, name)).context.writerId = writer;
}

function newWriterId(): string {
  return randomBytes(9).toString('base64url');
}
