import type { Command } from 'commander';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf } from '../../errors.js';
import type { PlacementPolicy } from '../../placement/index.js';
import {
  describeReplay,
  describeRunReplay,
  replayAnyExport,
  type ReplayOptions,
  type ReplayResult,
  type RunReplayResult,
} from '../../postmortem/index.js';
import { badUsage, collect, examples, parseCount, parsePath, RECORD_HELP } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { findRun } from '../find-run.js';
import { FILE_HELP, recordSource, type RecordSource } from '../record-source.js';
import type { Session } from '../session.js';

interface Flags {
  readonly file?: string;
  readonly to?: number;
  readonly happy?: number;
  readonly without?: string[];
  readonly policy?: string;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      "Run the events of an upload, or of a run's uploads and trims, through today's chart and placement engine, with no network, source " +
        'or secret. If they disagree with the record, show the first event that differs, and exit 1.',
    )
    .argument('[id]', RECORD_HELP)
    .option('--file <export>', FILE_HELP, parsePath)
    .option('--to <seq>', 'stop after this event, and show the state', parseCount)
    .optionsGroup('What if:')
    .option('--happy <h>', 'this happiness had been asked for', parseCount)
    .option('--without <server>', 'this server had not been there; may be repeated', collect)
    .option('--policy <module>', "this module's default export had planned; it is run", parsePath)
    .addHelpText(
      'after',
      examples('waybill replay k3xq --without usb', 'waybill replay --file upload.jsonl --to 12'),
    )
    .action(session.action(replay));
}

async function replay(session: Session, id: string | undefined, flags: Flags): Promise<ExitCode> {
  const { file, to, happy, without } = flags;
  const source = recordSource(id, file, session.io);
  const policy = flags.policy === undefined ? undefined : await loadPolicy(flags.policy);
  const result = await replayFrom(session, source, { to, happy, without, policy });
  const lines =
    'run' in result
      ? describeRunReplay(result)
      : describeReplay(result, { standing: to !== undefined });
  session.output.result(result, ...lines);
  return result.ok ? EXIT.done : EXIT.failed;
}

async function replayFrom(
  session: Session,
  source: RecordSource,
  options: ReplayOptions,
): Promise<ReplayResult | RunReplayResult> {
  if ('file' in source) return replayAnyExport(source.file, options);
  session.requireHome();
  const waybill = await session.open();
  const records = (await findRun(waybill, source.id)) ? waybill.runs : waybill.history;
  return records.replay(source.id, options);
}

async function loadPolicy(path: string): Promise<PlacementPolicy> {
  const name = JSON.stringify(path);
  const module: unknown = await import(pathToFileURL(resolve(path)).href).catch(
    (cause: unknown) => {
      const reason = messageOf(cause).replace(/ imported from .*/s, '');
      throw badUsage(`Cannot load the policy ${name}: ${reason}.`);
    },
  );
  const policy = [fieldOf(module, 'default'), fieldOf(module, 'policy'), module].find(isPolicy);
  if (policy) return policy;
  throw badUsage(`${name} exports no policy. Export { name, version, plan } as its default.`);
}

function isPolicy(value: unknown): value is PlacementPolicy {
  const types = ['name', 'version', 'plan'].map((key) => typeof fieldOf(value, key));
  return types.join() === 'string,string,function';
}

function fieldOf(value: unknown, key: string): unknown {
  return Reflect.get(Object(value), key);
}
