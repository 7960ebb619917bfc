import { Command, CommanderError } from 'commander';
import { createRequire } from 'node:module';
import { onCommandLine } from '../base/audience.js';
import { COMMAND_TABLE } from './command-table.js';
import { EXIT, EXIT_MEANINGS, type ExitCode } from './exit-codes.js';
import type { Io } from './io.js';
import { SafeStream } from './print/safe-stream.js';
import type { GlobalFlags, Session } from './session.js';

const EPILOGUE = `
Example:
  $ waybill put --trial photo.jpg    # try it out on ten folders in the home
  $ waybill get URI:CHK:… copy.jpg
  $ waybill put --help               # each command has its own

Exit codes:
${Object.entries(EXIT_MEANINGS)
  .map(([code, meaning]) => `  ${code.padStart(3)}  ${meaning}`)
  .join('\n')}`;

/**
 * Runs one command line. It resolves once all output is written and all is closed, and never
 * rejects.
 */
export function run(args: readonly string[], io: Io): Promise<ExitCode> {
  return onCommandLine(() => runCommand(args, io));
}

async function runCommand(args: readonly string[], io: Io): Promise<ExitCode> {
  const streams = {
    stdout: new SafeStream(io.stdout, io.env),
    stderr: new SafeStream(io.stderr, io.env),
  };
  const program = newProgram(streams);
  let session: Session | undefined;
  const begin = async (): Promise<Session> => {
    const { Session } = await import('./session.js');
    return (session ??= new Session(io, streams, program.opts<GlobalFlags>()));
  };
  addCommands(program, begin);
  try {
    const line = args[0] === 'help' ? [...args.slice(1), '--help'] : args;
    await program.parseAsync(line, { from: 'user' });
  } catch (error) {
    const wasHelp = error instanceof CommanderError && error.exitCode === 0;
    if (!wasHelp) (await begin()).fail(error);
  }
  const code = (await session?.end()) ?? EXIT.done;
  await Promise.all([streams.stdout.flush(), streams.stderr.flush()]);
  return code;
}

function newProgram({ stdout, stderr }: Record<'stdout' | 'stderr', SafeStream>): Command {
  return new Command('waybill')
    .description(
      'Store files as encrypted, erasure-coded shares on folders, SFTP and Tahoe-LAFS servers, and S3 ' +
        'buckets. An upload survives any crash, and keeps a record of all that happened to it.',
    )
    .option('--home <dir>', "the home (default: $WAYBILL_HOME, or the platform's place)")
    .option('--json', 'print one JSON object a line')
    .version(version(), '-V, --version', 'show the version')
    .helpOption('-h, --help', 'show this help')
    .helpCommand(false)
    .addHelpText('after', EPILOGUE)
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({
      writeOut: (text) => stdout.write(text),
      writeErr: (text) => stderr.write(text),
      // The session reports it, like any other error.
      outputError: () => undefined,
    })
    .exitOverride();
}

function addCommands(program: Command, begin: () => Promise<Session>): void {
  for (const [heading, entries] of Object.entries(COMMAND_TABLE)) {
    for (const [name, summary, load] of entries) {
      const command = program.command(name).summary(summary).helpGroup(heading);
      program.hook('preSubcommand', async (_, chosen) => {
        if (chosen !== command) return;
        const [file, session] = await Promise.all([load(), begin()]);
        file.define(command, session);
      });
    }
  }
}

function version(): string {
  const manifest: unknown = createRequire(import.meta.url)('waybill/package.json');
  return String(Reflect.get(Object(manifest), 'version'));
}
