import { homedir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import { WaybillError } from '../errors.js';

/** The paths of the files and folders in a home. */
export interface HomePaths {
  readonly config: string;
  readonly journal: string;
  /** The folder of the secrets. */
  readonly private: string;
  /** The file in it that has the keys of vaults. */
  readonly vaultKeys: string;
  /** The folder in which streams wait to be uploaded. */
  readonly spool: string;
}

/** The home's absolute path: the given one, else `WAYBILL_HOME`, else the platform's default. */
export function resolveHome(option?: string): string {
  if (option?.trim() === '') {
    // This is probably an unset shell variable. Using the default would silently pick another grid.
    throw new WaybillError('INVALID_ARGUMENT', 'The path of the home is empty. Name a folder.');
  }
  return resolvePath(
    option ?? environmentVariable('WAYBILL_HOME') ?? join(platformDataDirectory(), 'waybill'),
  );
}

export function homePaths(home: string): HomePaths {
  return {
    config: join(home, 'config.yaml'),
    journal: join(home, 'journal.sqlite'),
    private: join(home, 'private'),
    vaultKeys: join(home, 'private', 'vaults.json'),
    spool: join(home, 'spool'),
  };
}

/** Makes a path absolute, and expands a leading `~` to the user's home directory. */
export function resolvePath(path: string, base = '.'): string {
  return /^~($|[/\\])/.test(path) ? resolve(homedir(), path.slice(2)) : resolve(base, path);
}

function platformDataDirectory(): string {
  if (process.platform === 'darwin') return '~/Library/Application Support';
  if (process.platform === 'win32') return environmentVariable('LOCALAPPDATA') ?? '~/AppData/Local';
  const data = environmentVariable('XDG_DATA_HOME');
  return data !== undefined && isAbsolute(data) ? data : '~/.local/share';
}

function environmentVariable(name: string): string | undefined {
  const value = process.env[name];
  return value === '' ? undefined : value;
}
