import type { Command } from 'commander';
import { formatBytes, formatDuration } from '../../base/format-text.js';
import { listServers, WaybillError, type ServerRecord } from '../../index.js';
import { examples } from '../arguments.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { table, toned, type Span } from '../print/text.js';
import type { Session } from '../session.js';

type Listing = Awaited<ReturnType<typeof listServers>>[number];
type Tally = Omit<ServerRecord, 'server'>;

const NO_TALLY: Tally = {
  responses: 0,
  refusals: 0,
  errors: 0,
  timeouts: 0,
  bytesSent: 0,
  meanLatencyMs: null,
  lastAnswerAt: null,
};
const HEAD = ['ID', 'ANSWERS', 'LATENCY', 'REFUSALS', 'ERRORS', 'TIMEOUTS', 'SENT', 'LOCATION'];

export function define(command: Command, session: Session): void {
  command
    .description("Show the grid, with each server's record over all runs. No request is sent.")
    .addHelpText('after', examples('waybill server list'))
    .action(session.action(list));
}

async function list(session: Session): Promise<ExitCode> {
  const { output } = session;
  const listings = await listServers(session.home);
  if (listings.length === 0) {
    output.printToStderr('There are no servers. Add one with: waybill server add URL');
    return EXIT.done;
  }
  const tallies = await readTallies(session);
  const servers = listings.map((listing) => ({
    ...listing,
    ...(tallies.get(listing.id) ?? NO_TALLY),
  }));
  for (const server of servers) output.record(server);
  output.print(...table(servers.map(rowOf), { head: HEAD, right: [1, 2, 3, 4, 5, 6] }));
  for (const { id } of servers.filter(({ draining }) => draining)) {
    output.note(`To learn whether ${id} is safe to remove: waybill server drain ${id}`);
  }
  return EXIT.done;
}

/** The list is needed to restore, so a journal in trouble must not hide it. */
async function readTallies(session: Session): Promise<Map<string, Tally>> {
  const tallies = new Map<string, Tally>();
  try {
    const { history } = await session.openGrid();
    for await (const { server, ...tally } of history.servers()) tallies.set(server, tally);
  } catch (error) {
    if (!(error instanceof WaybillError) || !error.code.startsWith('JOURNAL_')) throw error;
    session.output.warn(`The servers' records are left out. ${error.message}`);
  }
  return tallies;
}

function rowOf(server: Listing & Tally): Span[] {
  const { id, location, zone, preferred, draining, weight, meanLatencyMs } = server;
  const faults = [server.refusals, server.errors, server.timeouts];
  const roles = [
    zone !== null && `zone ${zone}`,
    weight !== undefined &&
      `weight ${typeof weight === 'number' ? Number(weight.toPrecision(3)) : weight}`,
    preferred && 'preferred',
    draining && 'draining',
  ];
  return [
    id,
    String(server.responses),
    meanLatencyMs === null ? '-' : formatDuration(meanLatencyMs),
    ...faults.map((count) => (count > 0 ? toned('warn', String(count)) : '0')),
    formatBytes(server.bytesSent),
    location,
    toned(draining ? 'warn' : 'faint', roles.filter(Boolean).join(', ')),
  ];
}
