import { Option, type Command } from 'commander';
import { formatBytes } from '../../base/format-text.js';
import type { Waybill } from '../../index.js';
import { walkTree, type TreeEntry, type WalkedEntry } from '../../tree/index.js';
import { entriesIn } from '../../tree/read/walk-tree.js';
import { badUsage, CAP_HELP, examples } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { problemLines, problemRecord } from '../print/problem.js';
import { toned, type Line } from '../print/text.js';
import { localTime } from '../print/times.js';
import { resolveEntry } from '../resolve-cap.js';
import type { Session } from '../session.js';
import {
  addAtOption,
  addLimitOptions,
  addTimeoutOption,
  limitsOf,
  pacingOf,
  type AtFlag,
  type LimitFlags,
  type PacingFlags,
} from '../shared-options.js';
import { parseVaultAddress } from '../vault-address.js';

const TYPE_LETTERS = { file: '-', directory: 'd', symlink: 'l', unknown: '?' };
const PERMISSIONS = ['r', 'w', 'x', 'r', 'w', 'x', 'r', 'w', 'x'];

interface Flags extends LimitFlags, PacingFlags, AtFlag {
  readonly versions?: boolean;
  readonly recursive?: boolean;
  readonly caps?: boolean;
  readonly allowIncomplete?: boolean;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'List a stored directory, or the names in a vault that start with a prefix. CAP/PATH and ' +
        'VAULT:NAME/PATH name an entry inside a tree, and "get" takes them too.',
    )
    .argument('<cap>', CAP_HELP)
    .option('-r, --recursive', 'list the directories in it too')
    .option('--caps', "show each entry's cap in place of its mode, size and time")
    .addOption(
      new Option(
        '--versions',
        'also list what a vault has deleted or replaced, and still keeps',
      ).conflicts('at'),
    )
    .option('--allow-incomplete', 'with --json: list a vault although too few servers answer');
  addTimeoutOption(addLimitOptions(addAtOption(command)))
    .addHelpText(
      'after',
      examples('waybill ls -r --caps URI:DIR2-CHK:… | grep taxes', 'waybill ls photos:2030/'),
    )
    .action(session.action(ls));
}

async function ls(session: Session, given: string, flags: Flags): Promise<ExitCode> {
  const { output, signal } = session;
  const waybill = await session.open(pacingOf(flags));
  const found = await findListed(session, waybill, given, flags);
  if (found === undefined) return EXIT.done;
  let code: ExitCode = EXIT.done;
  for await (const entry of entriesOf(waybill, found, flags, signal)) {
    const { path, error } = entry;
    const isRoot = flags.recursive === true && path === '.' && entry.type === 'directory';
    if (!isRoot || error) {
      output.result({ ...entry, error: error && problemRecord(error) }, lineOf(entry, flags));
    }
    if (error) {
      output.printToStderr(...problemLines(error, path));
      code = isRoot ? EXIT.failed : EXIT.someFailed;
    }
    if (!(await output.waitForReader())) break;
  }
  return code;
}

/** Resolves to undefined if the argument is a prefix in a vault, whose names it has then listed. */
async function findListed(
  session: Session,
  waybill: Waybill,
  given: string,
  flags: Flags,
): Promise<string | TreeEntry | undefined> {
  const address = parseVaultAddress(given);
  if (address) return (await import('./ls-vault.js')).listVault(session, waybill, address, flags);
  if (flags.versions) throw badUsage('--versions is for VAULT:[PREFIX].');
  return resolveEntry(session, waybill, given, flags.at);
}

async function* entriesOf(
  waybill: Waybill,
  found: string | TreeEntry,
  flags: Flags,
  signal: AbortSignal,
): AsyncGenerator<WalkedEntry, void> {
  if (typeof found !== 'string' && found.type !== 'directory') {
    yield { ...found, path: found.name, error: null };
    return;
  }
  if (flags.recursive) {
    yield* walkTree(waybill, found, { ...limitsOf(flags), signal });
    return;
  }
  for (const entry of await entriesIn(waybill, found, { signal })) {
    yield { ...entry, path: entry.name, error: null };
  }
}

function lineOf(entry: WalkedEntry, { caps }: Flags): Line {
  const { path, type, cap, size, mtimeMs, mode, target } = entry;
  const name = type === 'directory' ? toned('strong', `${path}/`) : path;
  const torn = entry.changedWhileRead ? toned('warn', ' (possibly torn)') : '';
  const link = target === null ? torn : ` -> ${target}`;
  if (caps) return [`${cap}  `, name, link];
  const bits = PERMISSIONS.map((letter, index) => {
    if (mode === null) return '?';
    return mode & (0o400 >> index) ? letter : '-';
  });
  const columns = [
    TYPE_LETTERS[type] + bits.join(''),
    (size === null ? '-' : formatBytes(size)).padStart(10),
    (mtimeMs === null ? '-' : localTime(mtimeMs)).padEnd(16),
  ];
  return [`${columns.join('  ')}  `, name, link];
}
