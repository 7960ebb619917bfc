import { InvalidArgumentError, Option, type Command } from 'commander';
import { pluralize } from '../../base/format-text.js';
import {
  initGrid,
  initHome,
  parseSize,
  type InitGridResult,
  type InitResult,
} from '../../index.js';
import { badUsage, collect, examples } from '../arguments.js';
import { askToConfirm } from '../ask.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { fieldLines, table, toned, type Line } from '../print/text.js';
import type { Session } from '../session.js';
import { addShareOptions, shareOptionsOf, type ShareFlags } from '../shared-options.js';

interface Flags extends ShareFlags {
  readonly survive?: number;
  readonly folder?: string[];
  readonly tahoe?: string;
  readonly segmentSize?: number;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'Make a home: the config, the secrets and the journal. With --survive, it tries each place and ' +
        'chooses the share counts. Otherwise any 3 of 10 shares restore a file, and 7 servers must take ' +
        'one each. Folders that hold shares already are adopted.',
    )
    .argument('[place...]', "with --survive: a folder, or any server's URL")
    .addOption(
      new Option('--survive <n>', 'how many of the places may be lost for good')
        .argParser(parseLosses)
        .conflicts(['folder', 'tahoe', 'needed', 'happy', 'total']),
    )
    .option(
      '--folder <dir...>',
      'a folder or sftp:// URL to use as a server; give as many as you like',
      collect,
    )
    .option('--tahoe <nodedir>', "take over a Tahoe-LAFS node's servers, parameters and secret");
  addShareOptions(command)
    .option('--segment-size <bytes>', 'the largest segment (default: 1MiB)', parseSize)
    .addHelpText(
      'after',
      examples(
        "waybill init --survive 1 /mnt/usb sftp://me@nas/srv/waybill 's3://bucket?profile=backup'",
        'waybill init --needed 2 --happy 3 --total 3 --folder /mnt/a /mnt/b /mnt/c',
        'waybill init --tahoe ~/.tahoe',
      ),
    )
    .action(session.action(init));
}

async function init(session: Session, places: string[], flags: Flags): Promise<ExitCode> {
  const { home, output } = session;
  const { survive, folder: folders, tahoe, segmentSize } = flags;
  if (survive === undefined && places.length > 0) {
    throw badUsage('Say how many of these places may be lost, as in --survive 1.');
  }
  const confirmNewFolder = (location: string): Promise<boolean> =>
    askToConfirm(session, `${location} does not exist. Is its disk mounted, and shall it be made?`);
  const result =
    survive === undefined
      ? await initHome({ home, folders, tahoe, segmentSize, ...shareOptionsOf(flags) })
      : await initGrid({ home, places, survive, segmentSize, confirmNewFolder });
  output.result(result, ...resultLines(result));
  for (const warning of result.warnings) output.warn(warning);
  output.note('', ...nextSteps(result));
  return EXIT.done;
}

function resultLines(result: InitResult | InitGridResult): Line[] {
  const { home, created, servers, shares } = result;
  return [
    [toned('good', created ? 'Made ' : 'Updated '), `the home ${home}`],
    ...fieldLines({
      ...('survives' in result && promisesOf(result)),
      shares: `any ${shares.needed} of ${shares.total} restore a file`,
      happy: `at least ${pluralize(shares.happy, 'server')} must hold a share each`,
      servers: String(servers.length),
    }),
    ...table(
      servers.map(({ id, location }) => [id, toned('faint', location)]),
      { indent: '    ' },
    ),
  ];
}

function promisesOf({ survives, mayBeAway, expansion, shares }: InitGridResult) {
  const places = pluralize(shares.total, 'place');
  const rounded = (amount: number): number => Math.round(100 * amount) / 100;
  return {
    survives:
      survives > 0
        ? `the loss of any ${survives} of the ${places}`
        : toned('warn', 'no loss at all'),
    backups:
      mayBeAway > 0
        ? `go on while any ${mayBeAway} ${mayBeAway === 1 ? 'is' : 'are'} away`
        : toned('warn', 'stop while any place is away'),
    space: `1 TiB of data takes ${rounded(expansion)} TiB: ${rounded(1 / shares.needed)} TiB on each place`,
  };
}

function nextSteps(result: InitResult | InitGridResult): string[] {
  if ('survives' in result) {
    return [
      'Next: waybill vault create NAME, and keep the key that it prints somewhere else.',
      'Then run "waybill maintain" every day.',
    ];
  }
  return [
    result.servers.length > 0 ? 'Next: waybill put FILE' : 'Next: waybill server add URL',
    'To restore without this machine you need config.yaml and your caps. Keep copies elsewhere.',
  ];
}

function parseLosses(text: string): number {
  if (/^\d{1,3}$/.test(text.trim())) return Number(text);
  throw new InvalidArgumentError('Give a whole number, such as 1, and then the places.');
}
