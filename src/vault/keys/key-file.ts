import * as z from 'zod/mini';
import { nameStep } from '../../base/audience.js';
import { readTextFile } from '../../config/text-file.js';
import { updateFile } from '../../config/update-file.js';
import { WaybillError } from '../../errors.js';

export const ATTACHMENT = z.object({
  key: z.string(),
  /** This home is the writer for as long as the head has this id. */
  writerId: z.string(),
});
const KEY_FILE = z.record(z.string(), ATTACHMENT);

/** What a home keeps of a vault that it has created or opened. */
export type Attachment = z.infer<typeof ATTACHMENT>;

/** By the vault's name. It is empty if there is no file. */
export async function readKeyFile(path: string): Promise<Map<string, Attachment>> {
  const file = await readTextFile(path);
  try {
    return new Map(file && Object.entries(z.parse(KEY_FILE, JSON.parse(file.text))));
  } catch {
    // The parser's own message could quote a key.
    throw new WaybillError(
      'INVALID_CONFIG',
      `The vaults' keys in ${path} are damaged. Restore that file from a backup, or move it aside ` +
        'and give each recovery key to ' +
        `${nameStep('vault open NAME --key - --take-over', 'openVault() with "takeOver"')}.`,
    );
  }
}

export function updateKeyFile(
  path: string,
  revise: (attachments: Map<string, Attachment>) => Map<string, Attachment>,
): Promise<void> {
  return updateFile(path, async () => {
    const attachments = Object.fromEntries(revise(await readKeyFile(path)));
    return Buffer.from(`${JSON.stringify(attachments, null, 2)}\n`);
  });
}
