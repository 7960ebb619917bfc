import type { Command } from 'commander';
import { pluralize } from '../../base/format-text.js';
import { initHome, parseSize } from '../../index.js';
import { collect, examples } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { fieldLines, table, toned } from '../print/text.js';
import type { Session } from '../session.js';
import { addShareOptions, shareOptionsOf, type ShareFlags } from '../shared-options.js';

interface Flags extends ShareFlags {
  readonly folder?: string[];
  readonly tahoe?: string;
  readonly segmentSize?: number;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'Make a home: the config, the secrets and the journal. Folders that hold shares already are ' +
        'adopted. By default any 3 of 10 shares restore a file, and 7 servers must take one each.',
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
        'waybill init --needed 2 --happy 3 --total 3 --folder /mnt/a /mnt/b /mnt/c',
        'waybill init --tahoe ~/.tahoe',
      ),
    )
    .action(session.action(init));
}

async function init({ home, output }: Session, flags: Flags): Promise<ExitCode> {
  const { folder: folders, tahoe, segmentSize } = flags;
  const result = await initHome({ home, folders, tahoe, segmentSize, ...shareOptionsOf(flags) });
  const { created, servers, shares } = result;
  output.result(
    result,
    [toned('good', created ? 'Made ' : 'Updated '), `the home ${home}`],
    ...fieldLines({
      shares: `any ${shares.needed} of ${shares.total} restore a file`,
      happy: `at least ${pluralize(shares.happy, 'server')} must hold a share each`,
      servers: String(servers.length),
    }),
    ...table(
      servers.map(({ id, location }) => [id, toned('faint', location)]),
      { indent: '    ' },
    ),
  );
  for (const warning of result.warnings) output.warn(warning);
  output.note(
    '',
    servers.length > 0 ? 'Next: waybill put FILE' : 'Next: waybill server add URL',
    'To restore without this machine you need config.yaml and your caps. Keep copies elsewhere.',
  );
  return EXIT.done;
}
