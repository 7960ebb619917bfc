import type { Command } from 'commander';
import { examples } from '../arguments.js';
import type { Session } from '../session.js';
import * as add from './server-add.js';
import * as drain from './server-drain.js';
import * as list from './server-list.js';
import * as remove from './server-remove.js';
import * as replace from './server-replace.js';

export function define(command: Command, session: Session): void {
  command
    .description('Edit and show the grid. Your comments in config.yaml are kept.')
    .addHelpText('after', examples('waybill server add /mnt/usb/waybill', 'waybill server list'));
  add.define(
    command.command('add').summary('add a folder, an SFTP or Tahoe server, or a bucket'),
    session,
  );
  list.define(command.command('list').summary('show the servers and their records'), session);
  drain.define(command.command('drain').summary('begin to move data off a server'), session);
  replace.define(
    command.command('replace').summary('put a new disk in place of a lost one'),
    session,
  );
  remove.define(command.command('remove').summary('take a server out of the grid'), session);
}
