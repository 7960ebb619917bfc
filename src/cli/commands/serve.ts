import { readFile } from 'node:fs/promises';
import { InvalidArgumentError, Option, type Command } from 'commander';
import { CancelScope, unlessAborted } from '../../base/cancel-scope.js';
import { sleep } from '../../base/clock.js';
import { messageOf } from '../../errors.js';
import type { Waybill } from '../../index.js';
import { RestHandler } from '../../restic/handler.js';
import type { Htpasswd } from '../../restic/htpasswd.js';
import { isRepositoryPart } from '../../restic/routes.js';
import {
  listen,
  serveStreams,
  type Handle,
  type ListenAddress,
  type Transport,
} from '../../restic/transports.js';
import { openVault } from '../../vault/index.js';
import { badUsage, examples, parsePath } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { maintainInBackground, metricsOf } from '../serve-upkeep.js';
import type { Session } from '../session.js';
import {
  addAtOption,
  addPacingOptions,
  pacingOf,
  parsePositiveDuration,
  type AtFlag,
  type PacingFlags,
} from '../shared-options.js';
import { parseVaultAddress, warnOnce } from '../vault-address.js';

/** After a signal, the requests under way get this long to end. Their uploads then pause. */
const SHUTDOWN_MS = 10_000;

interface Flags extends PacingFlags, AtFlag {
  readonly allowIncomplete?: boolean;
  readonly listen?: ListenAddress;
  readonly stdio?: boolean;
  readonly htpasswdFile?: string;
  readonly auth: boolean;
  readonly tls?: boolean;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly appendOnly?: boolean;
  readonly privateRepos?: boolean;
  readonly maintainEvery?: number;
  readonly prometheus?: boolean;
}

export function define(command: Command, session: Session): void {
  const usage = examples(
    'waybill serve restic backups --listen :8000 --htpasswd-file users --private-repos',
    'restic -o rclone.program=waybill -r rclone:backups init',
  );
  const restic = command
    .description("Serve a vault in another program's protocol.")
    .addHelpText('after', usage)
    .command('restic')
    .summary('be the storage of restic repositories')
    .description(
      "Serve restic's REST protocol from a vault. restic can also start this command by itself, in place of rclone.",
    )
    .argument('<vault>', 'VAULT, or VAULT:PREFIX')
    .option(
      '--listen <address>',
      'HOST:PORT, :PORT for every interface, or unix:PATH',
      parseListenAddress,
    )
    .addOption(
      new Option('--stdio', 'serve one restic on standard input and output').conflicts([
        'listen',
        'htpasswdFile',
        'tls',
        'privateRepos',
        'maintainEvery',
        'prometheus',
      ]),
    )
    .option('--htpasswd-file <path>', 'the users and their bcrypt hashes', parsePath)
    .option('--no-auth', 'let in everybody who can connect')
    .option('--tls', 'speak HTTPS')
    .option('--tls-cert <path>', 'with --tls: the certificate', parsePath)
    .option('--tls-key <path>', 'with --tls: its private key', parsePath)
    .option('--append-only', 'delete nothing but locks')
    .option('--private-repos', 'give each user only the repositories below /USER/')
    .option('--allow-incomplete', 'serve read-only, from fewer servers than a quorum')
    .addOption(
      new Option('--maintain-every <age>', 'run "maintain" in the background, such as every 1d')
        .argParser(parsePositiveDuration)
        .conflicts(['at', 'allowIncomplete']),
    )
    .option('--prometheus', 'serve the metrics of "health" at /metrics')
    // restic passes this to rclone.
    .addOption(new Option('--b2-hard-delete').hideHelp());
  addPacingOptions(addAtOption(restic)).addHelpText('after', usage).action(session.action(serve));
}

async function serve(session: Session, given: string, flags: Flags): Promise<ExitCode> {
  const { output } = session;
  const { vault: name, prefix } = parseTarget(given);
  checkFlags(flags);
  output.reserveForData();
  session.requireHome();
  const waybill = await session.open(pacingOf(flags));
  const users = await loadUsers(waybill, flags);
  const vault = await openVault(waybill, name, {
    at: flags.at,
    ...(flags.allowIncomplete && { readOnly: true, onIncomplete: warnOnce(session) }),
  });
  // A time that is not kept is refused at once, and not in every reply.
  if (flags.at !== undefined) await vault.list(prefix)[Symbol.asyncIterator]().next();
  const handler = new RestHandler(waybill, vault, {
    prefix,
    appendOnly: flags.appendOnly ?? false,
    privateRepos: flags.privateRepos ?? false,
    authenticate: users && ((authorization) => users.authenticate(authorization)),
    isStdio: flags.stdio ?? false,
    metrics: flags.prometheus ? await metricsOf(waybill) : undefined,
    onError: (line) => output.printToStderr(`waybill: ${line}`),
  });
  const requests = new CancelScope();
  const transport = await start(
    session,
    flags,
    (request, response) => void requests.track(handler.handle(request, response)),
  );
  await Promise.all([
    runUntilStopped(session, waybill, transport, requests, flags.stdio ?? false),
    flags.maintainEvery !== undefined &&
      maintainInBackground(session, waybill, flags.maintainEvery),
  ]);
  await handler.endRuns();
  session.stopsBySignal();
  return EXIT.done;
}

/** bcrypt is loaded only where it is needed. */
async function loadUsers({ clock }: Waybill, flags: Flags): Promise<Htpasswd | undefined> {
  if (flags.htpasswdFile === undefined) return undefined;
  const { Htpasswd } = await import('../../restic/htpasswd.js');
  return Htpasswd.load(flags.htpasswdFile, clock);
}

async function start({ io, output }: Session, flags: Flags, handle: Handle): Promise<Transport> {
  if (!flags.listen) return serveStreams(io.stdin(), io.stdout, handle);
  const read = (path = ''): Promise<Buffer> =>
    readFile(path).catch((error: unknown) => {
      throw badUsage(`Cannot read a file for --tls: ${messageOf(error)}.`);
    });
  const tls = flags.tls
    ? { cert: await read(flags.tlsCert), key: await read(flags.tlsKey) }
    : undefined;
  const server = await listen(flags.listen, tls, handle);
  output.result({ url: server.url }, `Serving restic at rest:${server.url}`);
  return server;
}

async function runUntilStopped(
  session: Session,
  waybill: Waybill,
  transport: Transport,
  requests: CancelScope,
  isStdio: boolean,
): Promise<void> {
  const wasSignalled = await unlessAborted(transport.ended, session.signal).then(
    () => false,
    () => true,
  );
  if (wasSignalled) {
    transport.stopAccepting();
    const waiting = new CancelScope();
    // Ctrl-C reaches restic too, which then needs its server to remove its lock.
    void (isStdio ? transport.ended : requests.join()).then(() => waiting.cancel());
    await sleep(waybill.clock, SHUTDOWN_MS, waiting.signal);
  }
  transport.destroy();
}

function parseTarget(text: string): { vault: string; prefix: string } {
  const { vault, name } = parseVaultAddress(text) ?? { vault: text, name: '' };
  const parts = name.split('/').filter((part) => part !== '');
  if (parts.every(isRepositoryPart)) {
    return { vault, prefix: parts.map((part) => `${part}/`).join('') };
  }
  throw badUsage(
    "A prefix may have letters, digits and ._@+=- between its slashes, and none of restic's own directory names.",
  );
}

/** It never starts open by accident. */
function checkFlags(flags: Flags): void {
  const hasUsers = flags.htpasswdFile !== undefined;
  if (!flags.listen && !flags.stdio) throw badUsage('Give --listen ADDRESS, or --stdio.');
  if (flags.listen && flags.auth && !hasUsers) {
    throw badUsage('Give --htpasswd-file FILE, or --no-auth to let in everybody who can connect.');
  }
  if (!flags.auth && hasUsers) throw badUsage('Give --htpasswd-file or --no-auth, and not both.');
  if (flags.privateRepos && !hasUsers) throw badUsage('--private-repos needs --htpasswd-file.');
  if ([flags.tlsCert, flags.tlsKey].some((path) => (path !== undefined) !== (flags.tls ?? false))) {
    throw badUsage('--tls, --tls-cert and --tls-key go together.');
  }
}

function parseListenAddress(text: string): ListenAddress {
  if (/^unix:./.test(text)) return { path: text.slice('unix:'.length) };
  const [, host, port] = /^\[?(.*?)\]?:(\d{1,5})$/.exec(text) ?? [];
  if (port !== undefined && Number(port) < 65_536) {
    return { ...(host && { host }), port: Number(port) };
  }
  throw new InvalidArgumentError('Give HOST:PORT, :PORT or unix:PATH, such as 127.0.0.1:8000.');
}
