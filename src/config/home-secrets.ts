import { randomBytes } from 'node:crypto';
import { chmod } from 'node:fs/promises';
import { join } from 'node:path';
import { nameStep } from '../base/audience.js';
import { WaybillError } from '../errors.js';
import { fromBase32, toBase32 } from '../format/base32.js';
import { homePaths } from './home-paths.js';
import { readTextFile } from './text-file.js';
import { updateFile } from './update-file.js';

const SECRET_BYTES = 32;

export type SecretName = 'convergence' | 'secret';

/** The consequence of replacing each lost secret with a new one, for error messages. */
export const COST_OF_LOSS: Record<SecretName, string> = {
  convergence: 'files that are stored already get new caps, and are sent again, when next put',
  secret: 'unfinished shares are sent again, and leases are taken afresh',
};

export function secretPath(home: string, name: SecretName): string {
  return join(homePaths(home).private, name);
}

/** Reads a secret of a home or a Tahoe-LAFS node. Returns undefined if the file does not exist. */
export async function readSecret(home: string, name: SecretName): Promise<Uint8Array | undefined> {
  const path = secretPath(home, name);
  const file = await readTextFile(path);
  if (!file) return undefined;
  const bytes = fromBase32(file.text.trim().toLowerCase());
  // Tahoe-LAFS users choose an empty convergence secret in order to share caps with everybody.
  if (bytes && (bytes.length > 0 || name === 'convergence')) return bytes;
  throw new WaybillError(
    'INVALID_CONFIG',
    `The secret in ${path} is damaged: it is not base32. Restore it from a backup, or move it ` +
      `aside and run ${nameStep('init', 'initHome()')} for a new one; then ${COST_OF_LOSS[name]}.`,
  );
}

/** Writes a secret unless the home already has it. Returns whether it wrote one. */
export async function ensureSecret(
  home: string,
  name: SecretName,
  bytes: Uint8Array = randomBytes(SECRET_BYTES),
): Promise<boolean> {
  const path = secretPath(home, name);
  let missing = (await readSecret(home, name)) === undefined;
  if (missing) {
    await updateFile(path, async () => {
      missing = (await readSecret(home, name)) === undefined;
      return missing ? Buffer.from(`${toBase32(bytes)}\n`) : undefined;
    });
  }
  // Failures are ignored, because a secret may be on a read-only mount or belong to another user.
  await Promise.allSettled([chmod(homePaths(home).private, 0o700), chmod(path, 0o600)]);
  return missing;
}
