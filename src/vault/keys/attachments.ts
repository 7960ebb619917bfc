import * as z from 'zod/mini';
import type { Notes } from '../../api/notes.js';
import type { Waybill } from '../../api/waybill.js';
import { pagesOf } from '../../base/pages.js';
import { WaybillError } from '../../errors.js';
import { runtimeOf } from '../../runtime/runtime.js';
import { checkVaultName } from './vault-name.js';

const ATTACHMENT = z.object({
  key: z.string(),
  /** This home is the writer for as long as the head has this id. */
  writerId: z.string(),
});

/** What a home keeps of a vault that it has created or opened. */
export type Attachment = z.infer<typeof ATTACHMENT>;

export async function findAttachment(
  waybill: Waybill,
  name: string,
): Promise<Attachment | undefined> {
  if (!hasJournal(waybill)) return undefined;
  const [note] = await notesOf(waybill).get([name]);
  return z.safeParse(ATTACHMENT, note).data;
}

export async function requireAttachment(waybill: Waybill, name: string): Promise<Attachment> {
  checkVaultName(name);
  const attachment = await findAttachment(waybill, name);
  if (attachment) return attachment;
  throw new WaybillError(
    'NOT_FOUND',
    `This home has no vault "${name}". Make one with "waybill vault create ${name}", or attach ` +
      `one with "waybill vault open ${name} --key KEY".`,
  );
}

export function saveAttachment(
  waybill: Waybill,
  name: string,
  attachment: Attachment,
): Promise<void> {
  return notesOf(waybill).set(name, attachment);
}

/** The names of the vaults that this home has created or opened. No server is asked. */
export async function listVaults(waybill: Waybill): Promise<string[]> {
  const names = [];
  if (!hasJournal(waybill)) return [];
  for await (const page of pagesOf((after) => notesOf(waybill).list({ after }))) {
    names.push(...page.map(([name]) => name));
  }
  return names;
}

/** The recovery key of a vault that this home has created or opened. */
export async function recoveryKeyOf(waybill: Waybill, name: string): Promise<string> {
  return (await requireAttachment(waybill, name)).key;
}

function notesOf(waybill: Waybill): Notes {
  return waybill.notes('waybill/vaults');
}

function hasJournal(waybill: Waybill): boolean {
  return runtimeOf(waybill).settings.hasJournal?.() ?? true;
}
