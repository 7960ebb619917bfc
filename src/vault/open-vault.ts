import type { Waybill } from '../api/waybill.js';
import { invalidArgument } from '../base/validate.js';
import { checkVaultOptions } from './check-options.js';
import { VaultContext } from './context.js';
import { writeQuorum } from './head/quorum.js';
import { createHead, forceHead } from './head/start-line.js';
import {
  findAttachment,
  loadAttachments,
  newWriterId,
  requireAttachment,
  requireFreeName,
  saveAttachment,
} from './keys/attachments.js';
import { newRecoveryKey, parseRecoveryKey } from './keys/recovery-key.js';
import { checkVaultName } from './keys/vault-name.js';
import type { OpenVaultOptions } from './options.js';
import { VaultImpl } from './vault-impl.js';
import { openVaultParts } from './vault-parts.js';
import type { Vault } from './vault.js';

/**
 * Makes a vault on the grid, with this home as its writer.
 *
 * Keep the recovery key, and the address of a server, somewhere else than on this machine. They give
 * back every name and object, and nothing else can.
 */
export async function createVault(
  waybill: Waybill,
  name: string,
): Promise<{ name: string; key: string }> {
  checkVaultName(name);
  const requireNewName = async (): Promise<void> => {
    if (await findAttachment(waybill, name)) {
      throw invalidArgument(`This home has a vault "${name}" already.`);
    }
  };
  await requireNewName();
  const attachment = { key: newRecoveryKey(), writerId: newWriterId() };
  const context = await VaultContext.open(waybill, name, parseRecoveryKey(attachment.key));
  await createHead(context, attachment.writerId);
  await requireNewName();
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
  checkVaultOptions('openVault', options);
  if (options.force && !options.takeOver) throw invalidArgument('"force" needs "takeOver".');
  if (options.key !== undefined) await attach(waybill, name, options.key, options);
  if (options.acceptRollback) await acceptRollback(waybill, name);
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
  const attachments = await loadAttachments(waybill);
  requireFreeName(attachments, name, secrets.key);
  const known = attachments.get(name);
  const context = await VaultContext.open(waybill, name, secrets);
  context.writerId = known?.writerId ?? '';
  const { doubt } = await context.catalogue.readHead();
  if (doubt && !options.onIncomplete && !options.force && !options.acceptRollback) throw doubt;
  if (!known) await saveAttachment(waybill, name, { key: secrets.key, writerId: newWriterId() });
}

/** The writer gets a new id, so that copies of this home lose the vault too. */
async function takeOver(waybill: Waybill, name: string, force: boolean): Promise<void> {
  const { key, writerId } = await requireAttachment(waybill, name);
  // It has a context of its own, since the shared one may be in the middle of a commit.
  const context = await VaultContext.open(waybill, name, parseRecoveryKey(key));
  context.writerId = writerId;
  const writer = newWriterId();
  const reading = force ? await context.reader.verify(writeQuorum) : undefined;
  if (reading?.doubt && reading.obstacle === 'forked') throw reading.doubt;
  if (reading?.doubt) await forceHead(context, reading, writer);
  else {
    await context.register.commit({
      authorize: () => Promise.resolve(),
      apply: (head) => Promise.resolve({ head: { ...head, writer }, result: undefined }),
    });
  }
  const shared = await openVaultParts(waybill, name);
  await shared.context.becomeWriter(writer);
}

/** The writer's own commits would be lost, so it must salvage. */
async function acceptRollback(waybill: Waybill, name: string): Promise<void> {
  const { context } = await openVaultParts(waybill, name);
  const { record, head, doubt, obstacle } = await context.reader.verify();
  if (!doubt) return;
  if (obstacle !== 'rolled back' || (await context.isWriter(head))) throw doubt;
  await context.memory.reset(record);
}
