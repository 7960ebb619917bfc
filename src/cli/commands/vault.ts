import type { Command } from 'commander';
import { listServers } from '../../index.js';
import { createVault, listVaults, openVault, recoveryKeyOf } from '../../vault/index.js';
import { examples, readCap } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { toned, type Line } from '../print/text.js';
import { localTime } from '../print/times.js';
import type { Session } from '../session.js';
import { addTimeoutOption, pacingOf, type PacingFlags } from '../shared-options.js';
import { vaultNameOf, warnOnce } from '../vault-address.js';
import { recover } from './vault-recover.js';
import { salvage } from './vault-salvage.js';

interface OpenFlags extends PacingFlags {
  readonly key?: string;
  readonly takeOver?: boolean;
  readonly force?: boolean;
  readonly acceptRollback?: boolean;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'A vault is a set of named objects on the grid. Its recovery key and the address of one ' +
        'server give back every name and object, on any machine.',
    )
    .addHelpText(
      'after',
      examples('waybill vault create photos', 'waybill put a.jpg --as photos:2030/a.jpg'),
    );
  const add = (name: string, summary: string, ...example: string[]): Command =>
    command
      .command(name)
      .summary(summary)
      .description(`${summary.charAt(0).toUpperCase()}${summary.slice(1)}.`)
      .addHelpText('after', examples(...example));

  addTimeoutOption(
    add('create', 'make a vault, and print its recovery key', 'waybill vault create photos'),
  )
    .argument('<name>', 'what this home calls it', vaultNameOf)
    .action(session.action(create));
  addTimeoutOption(
    add(
      'open',
      'attach a vault to this home, read-only unless it takes over',
      'waybill vault open photos --key - --take-over',
    ),
  )
    .argument('<name>', 'what this home calls it', vaultNameOf)
    .option('--key <key>', 'its recovery key; - reads it from standard input')
    .option('--take-over', 'make this home the writer, and stop the former one')
    .option('--force', 'with --take-over: go on although most of its servers are lost for good')
    .option('--accept-rollback', 'in a read-only home: accept servers that have gone back')
    .action(session.action(open));
  addTimeoutOption(
    add(
      'recover',
      'make a home from a recovery key and one server',
      'waybill vault recover photos /mnt/disk1 --key -',
    ),
  )
    .argument('<name>', 'what this home is to call it', vaultNameOf)
    .argument('<place...>', 'the path or URL of any of its servers, wherever it is now')
    .requiredOption('--key <key>', 'its recovery key; - reads it from standard input')
    .action(session.action(recover));
  addTimeoutOption(
    add(
      'salvage',
      'make a vault whole from all that its servers still have',
      'waybill vault salvage photos --dry-run',
    ),
  )
    .argument('<name>', 'the vault', vaultNameOf)
    .option('-n, --dry-run', 'only say what would be kept')
    .action(session.action(salvage));
  add('list', "list this home's vaults", 'waybill vault list').action(session.action(list));
  add('key', "print a vault's recovery key again", 'waybill vault key photos')
    .argument('<name>', 'the vault', vaultNameOf)
    .action(session.action(printKey));
  add(
    'log',
    'show the heads that this home wrote, and the shares that it deleted',
    'waybill vault log photos --file 4cdz',
  )
    .argument('<name>', 'the vault', vaultNameOf)
    .option('--file <index>', 'show only the file whose storage index starts with this')
    .action(session.action(printLog));
}

async function create(session: Session, name: string, flags: PacingFlags): Promise<ExitCode> {
  const { output } = session;
  session.requireHome();
  const waybill = await session.openGrid(pacingOf(flags));
  const created = await createVault(waybill, name);
  const servers = await listServers(session.home);
  output.note([toned('good', 'Created '), `the vault "${name}". Its recovery key is:`], '');
  output.result(created, created.key);
  output.note('', ...keepingLines(name, servers));
  return EXIT.done;
}

function keepingLines(name: string, servers: readonly { id: string; location: string }[]): Line[] {
  return [
    toned('strong', 'Print this page, or copy it to somewhere other than this machine.'),
    'If this machine is lost, nothing but the key can give the vault back.',
    'Whoever has the key and can reach the servers can read and delete everything in it.',
    '',
    'Keep the list of servers with it, and whatever it takes to reach them: the whole address of',
    'each Tahoe-LAFS server, and the credentials of each bucket.',
    ...servers.map(({ id, location }) => `  ${id}: ${location}`),
    '',
    'To recover on a new machine:',
    `  waybill vault recover ${name} PLACE --key -      (PLACE is any server that is left)`,
    `  waybill ls ${name}:`,
  ];
}

async function open(session: Session, name: string, flags: OpenFlags): Promise<ExitCode> {
  const { takeOver, force, acceptRollback } = flags;
  session.requireHome();
  const key = flags.key === undefined ? undefined : await readCap(flags.key, session.io);
  const waybill = await session.open(pacingOf(flags));
  const vault = await openVault(waybill, name, {
    key,
    takeOver,
    force,
    acceptRollback,
    onIncomplete: warnOnce(session),
  });
  const writable = await vault.isWritable();
  const role = writable
    ? 'This home is its writer.'
    : `It is read-only here. To write from this home: waybill vault open ${name} --take-over`;
  session.output.result({ name, writable }, [
    toned('good', 'Opened '),
    `the vault "${name}". ${role}`,
  ]);
  return EXIT.done;
}

async function list(session: Session): Promise<ExitCode> {
  session.requireHome();
  const names = await listVaults(await session.open());
  for (const name of names) session.output.result({ name }, name);
  if (names.length === 0) {
    session.output.note('This home has no vault. Make one with: waybill vault create NAME');
  }
  return EXIT.done;
}

async function printKey(session: Session, name: string): Promise<ExitCode> {
  session.requireHome();
  const key = await recoveryKeyOf(await session.open(), name);
  session.output.result({ name, key }, key);
  return EXIT.done;
}

async function printLog(
  session: Session,
  name: string,
  { file }: { file?: string },
): Promise<ExitCode> {
  const { output } = session;
  session.requireHome();
  for await (const entry of (await openVault(await session.open(), name)).log()) {
    const { time, type, storageIndex, server, message } = entry;
    if (file !== undefined && !storageIndex?.startsWith(file)) continue;
    output.result(
      entry,
      [localTime(time), type.padEnd(7), storageIndex, server, message].filter(Boolean).join('  '),
    );
    if (!(await output.waitForReader())) break;
  }
  return EXIT.done;
}
