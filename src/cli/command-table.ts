import type { Command } from 'commander';
import type { Session } from './session.js';

/** The module of a command. `define` adds the command's arguments, help and action. */
export interface CommandModule {
  define(command: Command, session: Session): void;
}

type Entry = readonly [name: string, summary: string, load: () => Promise<CommandModule>];

/** The commands, by heading. Only the one that runs is loaded, and `--help` loads none. */
export const COMMAND_TABLE: Readonly<Record<string, readonly Entry[]>> = {
  'Set up:': [
    ['init', 'make a home, and a grid of your places', () => import('./commands/init.js')],
    ['vault', 'make, open, recover and salvage vaults', () => import('./commands/vault.js')],
    [
      'server',
      'add, list, drain, replace and remove servers',
      () => import('./commands/server.js'),
    ],
  ],
  'Store and restore:': [
    ['put', 'upload files, and print their caps', () => import('./commands/put.js')],
    ['get', 'restore a file or a tree from its cap', () => import('./commands/get.js')],
    ['ls', 'list a stored directory, or a vault', () => import('./commands/ls.js')],
    ['rm', 'remove names from a vault', () => import('./commands/rm.js')],
    ['undelete', 'bring deleted names back', () => import('./commands/undelete.js')],
    ['gc', 'free the space that no name needs', () => import('./commands/gc.js')],
    ['serve', 'be the storage of restic repositories', () => import('./commands/serve.js')],
    ['plan', "show where a file's shares would go", () => import('./commands/plan.js')],
  ],
  'Steer uploads:': [
    ['status', 'show the latest runs, or explain one', () => import('./commands/status.js')],
    ['resume', 'go on with unfinished uploads', () => import('./commands/resume.js')],
    ['pause', 'stop an upload, and keep its progress', () => import('./commands/pause.js')],
    ['cancel', 'give an upload up', () => import('./commands/cancel.js')],
  ],
  'Keep files healthy:': [
    ['maintain', 'do all the upkeep that is due', () => import('./commands/maintain.js')],
    ['health', 'say whether the data is safe', () => import('./commands/health.js')],
    ['check', 'ask the servers how safe a file is', () => import('./commands/check.js')],
    ['repair', 'rebuild lost shares, spread crowded ones', () => import('./commands/repair.js')],
    ['renew', 'extend leases', () => import('./commands/renew.js')],
  ],
  'Find out what happened:': [
    ['runs', 'list every backup and command, and how it went', () => import('./commands/runs.js')],
    ['log', 'show each request, answer and decision', () => import('./commands/log.js')],
    ['replay', 'run a record again, or ask what if', () => import('./commands/replay.js')],
    ['report', 'draw a run or an upload as one HTML page', () => import('./commands/report.js')],
    ['export', 'write a record that is safe to send', () => import('./commands/export.js')],
    ['prune', 'drop the audit of old runs and uploads', () => import('./commands/prune.js')],
  ],
};
