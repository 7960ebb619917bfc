import { join } from 'node:path';
import { forAudience } from '../base/audience.js';
import { markFolder } from '../storage/folder/folder-marker.js';
import { editConfig, readConfig } from './config-file.js';
import { resolveHome } from './home-paths.js';
import { ensureSecret } from './home-secrets.js';
import type { NamedEntry } from './server-entry.js';
import { invalidConfig } from './values.js';

const FOLDERS = Array.from({ length: 10 }, (_, index) => `trial/${index}`);

/** The result of `initTrial`. */
export interface TrialResult {
  /** The parent of the ten trial folders. */
  readonly folder: string;
  /** False if the home already had the trial grid. */
  readonly created: boolean;
}

/** Gives a home a grid of ten folders inside itself. One disk holds them all, so it is no backup. */
export async function initTrial(home: string): Promise<TrialResult> {
  const path = resolveHome(home);
  const before = await readConfig(path);
  const wanted = missingFrom(before?.entries ?? [], path).length > 0;
  await Promise.all(FOLDERS.map((folder) => markFolder(join(path, folder))));
  // A home that already has servers must not silently get new secrets in place of lost ones.
  if (!before?.entries.length) {
    await ensureSecret(path, 'convergence');
    await ensureSecret(path, 'secret');
  }
  if (wanted) {
    await editConfig(path, (editor, { entries }) => {
      // The paths are relative and have no identity, so the home can move and folders can be
      // deleted.
      for (const url of missingFrom(entries, path)) {
        editor.addServer({ id: url.replace('/', '-'), url });
      }
    });
  }
  return { folder: join(path, 'trial'), created: wanted };
}

/** The trial folders that a grid lacks. Throws if the grid has any other server. */
function missingFrom(entries: readonly NamedEntry[], home: string): string[] {
  const real = entries.find(({ address }) => !FOLDERS.some((url) => join(home, url) === address));
  if (real) {
    throw invalidConfig(
      `The home ${home} has a real grid, with the server "${real.id}". Trial folders in it would ` +
        'make files look safer than they are. ' +
        forAudience({
          command: 'Leave out --trial, or name another home.',
          program: 'Name another home.',
        }),
    );
  }
  return FOLDERS.filter((url) => !entries.some(({ address }) => address === join(home, url)));
}
