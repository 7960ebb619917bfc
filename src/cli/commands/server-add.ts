import type { Command } from 'commander';
import { addServer } from '../../index.js';
import { examples } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { toned } from '../print/text.js';
import type { Session } from '../session.js';

type Flags = Parameters<typeof addServer>[2];

export function define(command: Command, session: Session): void {
  command
    .description(
      'Add a server to the grid. A folder is created, tried and marked, here or over SFTP. Each ' +
        "option can go in the URL's query too, as in /mnt/usb?zone=home&preferred.",
    )
    .argument('<url>', "a folder's path, sftp://user@host/path, pb://… or s3://bucket/prefix")
    .option('--id <id>', 'its name in commands and in the journal')
    .option('--zone <zone>', 'servers that can fail together share a zone')
    .option('--preferred', "put it first in every file's order")
    .option('--weight <weight>', 'a number, or "capacity": a larger weight takes more files')
    .option('--capacity <size>', 'weigh it by this size, at 1 for each TiB')
    .option('--scrub-every <age>', 'read its shares back this seldom, or "never"')
    .optionsGroup('Options for SFTP:')
    .option('--ssh-config <file>', 'a file for ssh to read in place of ~/.ssh/config')
    .optionsGroup('Options for S3:')
    .option('--endpoint <url>', 'where requests go, if not to AWS')
    .option('--region <region>', 'the region that requests are signed for')
    .option('--path-style', "put the bucket in the path, and not in the host's name")
    .option('--proxy', 'go through the proxy that HTTPS_PROXY names')
    .option('--profile <name>', 'the AWS profile that has the credentials')
    .option('--access-key-env <name>', 'the variable that has the access key')
    .option('--secret-key-env <name>', 'the variable that has the secret key')
    .option('--session-token-env <name>', 'the variable that has the session token')
    .addHelpText(
      'after',
      examples(
        'waybill server add /mnt/usb/waybill --id usb --zone home',
        'waybill server add sftp://me@nas.example.org/srv/waybill --weight capacity',
        "waybill server add 'pb://HASH@storage.example.org:8098/SWISSNUM#v=1'",
        'waybill server add s3://my-bucket/waybill --region eu-west-1 --profile backup',
      ),
    )
    .action(session.action(add));
}

async function add({ home, output }: Session, url: string, flags: Flags): Promise<ExitCode> {
  const { server, added, warnings } = await addServer(home, url, flags);
  const named = `${server.id} (${server.location})`;
  output.result(
    { ...server, added, warnings },
    added ? [toned('good', 'Added '), named] : `The grid has ${named} already.`,
  );
  for (const warning of warnings) output.warn(warning);
  return EXIT.done;
}
