import { homedir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import { WaybillError } from '../errors.js';

/** What a home holds. */
export interface HomePaths {
  readonly config: string;
  readonly journal: string;
  /** The folder of the secrets. */
  readonly private: string;
  /** The folder in which streams wait to be uploaded. */
  readonly spool: string;
}

/** The absolute path of the home: the one given, else `WAYBILL_HOME`, else the platform's place. */
export function resolveHome(option?: string): string {
  if (option?.trim() === '') {
    // Most likely an unset shell variable. Falling back would use another grid without a word.
    throw new WaybillError('INVALID_ARGUMENT', 'The path of the home is empty. Name a folder.');
  }
  return resolvePath(option ?? variable('WAYBILL_HOME') ?? join(platformPlace(), 'waybill'));
}

export function homePaths(home: string): HomePaths {
  return {
    config: join(home, 'config.yaml'),
    journal: join(home, 'journal.sqlite'),
    private: join(home, 'private'),
    spool: join(home, 'spool'),
  };
}

/** Makes a path absolute. A leading `~` is the user's own folder. */
export function resolvePath(path: string, base = '.'): string {
  return /^~($|[/\\])/.test(path) ? resolve(homedir(), path.slice(2)) : resolve(base, path);
}

function platformPlace(): string {
  if (process.platform === 'darwin') return '~/Library/Application Support';
  if (process.platform === 'win32') return variable('LOCALAPPDATA') ?? '~/AppData/Local';
  const data = variable('XDG_DATA_HOME');
  return data !== undefined && isAbsolute(data) ? data : '~/.local/share';
}

function variable(name: string): string | undefined {
  const value = process.env[name];
  return value === '' ? undefined : value;
}
