import { pluralize } from '../../base/format-text.js';
import type { HeadHealth, ServerFailure } from '../../health/results.js';
import type { GridServer } from '../../storage/grid-server.js';
import { sharesOfSegment } from '../catalogue/segment-copies.js';
import type { VaultContext } from '../context.js';
import { hasHead } from './head.js';
import type { HeadReading } from './judge-round.js';
import { damagedRecords, obsoleteRecords } from './obsolete-records.js';
import { holds, type HeadReply } from './quorum.js';

/** A server with more obsolete records than a few killed processes leave is not deleting them. */
const MAX_OBSOLETE_RECORDS = 8;
/** Stands for the server in a problem that is not one server's. */
export const THE_VAULT = '(the vault)';

/** Judges the head and the catalogue on each server, from a reading that verified them all. */
export async function assessHead(context: VaultContext, reading: HeadReading): Promise<HeadHealth> {
  const { head, round, doubt, obstacle } = reading;
  const identities = new Set([...head.members, ...(head.nextMembers ?? [])]);
  const isMember = ({ storage }: GridServer): boolean => identities.has(storage.traits.identity);
  const staying = round.replies.filter(({ server }) => isMember(server) && !server.draining);
  const missing = await context.servers.countMissingSegments(head, staying);

  const problems: ServerFailure[] = [];
  for (const reply of round.replies) {
    const messages = await problemsOn(context, reply, reading);
    problems.push(...messages.map((message) => ({ server: reply.server.id, message })));
  }
  for (const { server, count } of missing.replies) {
    const message = `It lacks ${pluralize(count, 'file')} of the catalogue.`;
    if (count > 0) problems.push({ server: server.id, message });
  }
  for (const { server, message } of [...round.failures, ...missing.failures]) {
    problems.push({ server, message });
  }

  const members = context.runtime.services.grid.servers.filter(isMember).map(({ id }) => id);
  const strangers = identities.size - members.length;
  const general = [];
  if (strangers > 0) {
    general.push(`Its quorum counts ${pluralize(strangers, 'server')} that this home lacks.`);
  }
  if (head.segments.some(({ cap }) => sharesOfSegment(cap).needed > 1)) {
    general.push(
      "No server holds its whole catalogue. A repair in the writer's home changes that.",
    );
  }
  if (doubt && obstacle !== 'no quorum') general.push(doubt.message.replace(/\n\s*/g, ' '));
  problems.push(...general.map((message) => ({ server: THE_VAULT, message })));
  return { healthy: problems.length === 0, members, problems };
}

async function problemsOn(
  context: VaultContext,
  reply: HeadReply,
  { record, obstacle }: HeadReading,
): Promise<string[]> {
  const { refusals } = context;
  const { server, records } = reply;
  const problems = [];
  const isRecent = holds(reply, record) || (server.draining && [...records.values()].some(hasHead));
  const damaged = damagedRecords(reply).length;
  if (damaged === 0) await context.damagedHeads.clear(server);
  if (damaged > 0) problems.push('It has a damaged or forged head.');
  else if (!isRecent && obstacle !== 'forked') problems.push('It lacks the newest head.');

  const obsolete = obsoleteRecords(reply, isRecent ? record : undefined).length;
  const refusal = await refusals.find('records', server);
  if (refusal !== undefined && obsolete + damaged === 0) {
    await refusals.set('records', server, null);
  } else if (refusal !== undefined) {
    problems.push(`It refuses to delete old records. Allow that, and then repair. ${refusal}`);
  } else if (obsolete > MAX_OBSOLETE_RECORDS) {
    problems.push(`It keeps ${obsolete} old records. Allow it to delete them, and then repair.`);
  }
  const shareRefusal = await refusals.find('shares', server);
  // Only the writer can collect, and so learn that the refusal has ended.
  if (shareRefusal !== undefined && (await context.isWriter(record.head))) {
    problems.push(`It refuses to delete shares. Allow that, and then run gc. ${shareRefusal}`);
  }
  return problems;
}
