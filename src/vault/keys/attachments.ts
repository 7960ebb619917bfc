import { randomBytes } from 'node:crypto';
import * as z from 'zod/mini';
import type { Notes } from '../../api/notes.js';
import type { Waybill } from '../../api/waybill.js';
import { nameStep } from '../../base/audience.js';
import { ignoreError } from '../../base/ignore-error.js';
import { pagesOf } from '../../base/pages.js';
import { invalidArgument } from '../../base/validate.js';
import { hasCode, WaybillError } from '../../errors.js';
import { runtimeOf } from '../../runtime/runtime.js';
import { ATTACHMENT, readKeyFile, updateKeyFile, type Attachment } from './key-file.js';
import { checkVaultName } from './vault-name.js';

/* A home keeps its vaults' keys in `private/`. A Waybill without a home keeps them in its journal. */

export async function findAttachment(
  waybill: Waybill,
  name: string,
): Promise<Attachment | undefined> {
  return (await loadAttachments(waybill)).get(name);
}

export async function requireAttachment(waybill: Waybill, name: string): Promise<Attachment> {
  checkVaultName(name);
  const attachment = await findAttachment(waybill, name);
  if (attachment) return attachment;
  throw new WaybillError(
    'NOT_FOUND',
    `This home has no vault "${name}". Make one with ` +
      `${nameStep(`vault create ${name}`, 'createVault()')}, or attach ` +
      `one with ${nameStep(`vault open ${name} --key KEY`, 'openVault() and its "key"')}.`,
  );
}

export async function saveAttachment(
  waybill: Waybill,
  name: string,
  attachment: Attachment,
): Promise<void> {
  const { vaultKeysPath } = runtimeOf(waybill).settings;
  if (vaultKeysPath === undefined) return notesOf(waybill).set(name, attachment);
  await updateKeyFile(vaultKeysPath, (attachments) => attachments.set(name, attachment));
}

/** The names of the vaults that this home has created or opened. No server is asked. */
export async function listVaults(waybill: Waybill): Promise<string[]> {
  return [...(await loadAttachments(waybill)).keys()].sort();
}

/** The recovery key of a vault that this home has created or opened. */
export async function recoveryKeyOf(waybill: Waybill, name: string): Promise<string> {
  return (await requireAttachment(waybill, name)).key;
}

/** Throws unless a home can call the vault with this key by this name. */
export function requireFreeName(
  attachments: ReadonlyMap<string, Attachment>,
  name: string,
  key: string,
): void {
  const known = attachments.get(name);
  if (known?.key === key) return;
  if (known) {
    throw invalidArgument(
      `This home has another vault called "${name}". Open this one under another name.`,
    );
  }
  for (const [other, attachment] of attachments) {
    if (attachment.key !== key) continue;
    throw invalidArgument(`This home has that vault already, under the name "${other}".`);
  }
}

function notesOf(waybill: Waybill): Notes {
  return waybill.notes('waybill/vaults');
}

/** Format 1 kept the keys in the journal. They move to the file, unless that cannot be written. */
export async function loadAttachments(waybill: Waybill): Promise<Map<string, Attachment>> {
  const { vaultKeysPath } = runtimeOf(waybill).settings;
  if (vaultKeysPath === undefined) return readNotedAttachments(waybill);
  const noted = await readNotedAttachments(waybill).catch(async (error: unknown) => {
    // A restore must work while the journal's disk is full.
    const hasMoved = (await readKeyFile(vaultKeysPath)).size > 0;
    if (!hasMoved || !hasCode(error, 'JOURNAL_FAILED')) throw error;
    return new Map<string, Attachment>();
  });
  if (noted.size > 0) await moveToFile(waybill, vaultKeysPath, noted).catch(ignoreError);
  return new Map([...noted, ...(await readKeyFile(vaultKeysPath))]);
}

async function readNotedAttachments(waybill: Waybill): Promise<Map<string, Attachment>> {
  const attachments = new Map<string, Attachment>();
  if (runtimeOf(waybill).settings.hasJournal?.() === false) return attachments;
  for await (const page of pagesOf((after) => notesOf(waybill).list({ after }))) {
    for (const [name, note] of page) {
      const attachment = z.safeParse(ATTACHMENT, note).data;
      if (attachment) attachments.set(name, attachment);
    }
  }
  return attachments;
}

/** Where an old journal has another vault under a name that the file has, it keeps that key. */
async function moveToFile(
  waybill: Waybill,
  path: string,
  noted: ReadonlyMap<string, Attachment>,
): Promise<void> {
  await updateKeyFile(path, (attachments) => new Map([...noted, ...attachments]));
  const saved = await readKeyFile(path);
  const moved = [...noted].filter(([name, { key }]) => saved.get(name)?.key === key);
  await notesOf(waybill).setMany(moved.map(([name]) => [name, null]));
}

export function newWriterId(): string {
  return randomBytes(9).toString('base64url');
}
