import { nameStep } from '../base/audience.js';
import { WaybillError } from '../errors.js';
import { readConfig } from './config-file.js';
import { resolveHome } from './home-paths.js';
import { COST_OF_LOSS, readSecret, secretPath, type SecretName } from './home-secrets.js';
import { openEntries, type OpenedServers } from './open-servers.js';
import type { Settings } from './parse-config.js';
import { invalidConfig } from './values.js';

/** The settings, servers and secrets of a home. */
export interface LoadedHome extends OpenedServers {
  readonly settings: Settings;
  readonly convergence?: Uint8Array;
  readonly secret?: Uint8Array;
  /** The error for operations that need a missing secret. Restoring a file needs none. */
  readonly secretError?: WaybillError;
}

/**
 * Reads a home without creating anything. A home without a config has no servers and no secrets.
 */
export async function loadHome(home: string): Promise<LoadedHome> {
  const path = resolveHome(home);
  const config = await readConfig(path);
  if (!config) return { settings: {}, servers: [], entries: [], folders: [], warnings: [] };
  const [{ servers, entries, folders, warnings }, convergence, secret] = await Promise.all([
    openEntries(config.entries),
    secretOrError(path, 'convergence'),
    secretOrError(path, 'secret'),
  ]);
  const secretError = [convergence, secret].find((found) => found instanceof WaybillError);
  return {
    settings: config.settings,
    servers,
    entries,
    folders,
    warnings: [...config.warnings, ...warnings],
    ...(convergence instanceof Uint8Array && { convergence }),
    ...(secret instanceof Uint8Array && { secret }),
    ...(secretError && { secretError }),
  };
}

async function secretOrError(home: string, name: SecretName): Promise<Uint8Array | WaybillError> {
  try {
    return (
      (await readSecret(home, name)) ??
      invalidConfig(
        `Uploads need the secret ${secretPath(home, name)}, which is missing. Restore it from a ` +
          `backup, or run ${nameStep('init', 'initHome()')} for a new one; then ${COST_OF_LOSS[name]}. ` +
          'Restoring files does not need it.',
      )
    );
  } catch (error) {
    if (error instanceof WaybillError) return error;
    throw error;
  }
}
