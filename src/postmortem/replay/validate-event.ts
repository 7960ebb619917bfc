import type { UploadContext } from '../../machine/context.js';
import { FINAL_STATES, type RecordedEvent, type SentRequest } from '../../machine/events.js';
import type { MachineSnapshot } from '../../machine/fold.js';

/**
 * These limits on open requests are far above real use. They bound the cost of a hostile export.
 */
const MAX_OPEN_PER_SERVER = 5;
const MAX_OPEN_PER_SHARE = 32;

/**
 * Returns the reason why no real upload could have recorded this event next, or undefined. The
 * state machine trusts its events and ignores unexpected ones, so a replay must check them first.
 */
export function findEventProblem(
  { state, context }: MachineSnapshot,
  lastSeq: number,
  { seq, event }: RecordedEvent,
): string | undefined {
  if (seq !== lastSeq + 1) return `event ${lastSeq + 1} is due`;
  if (FINAL_STATES.includes(state)) return 'the upload had ended';
  if ((seq === 1) !== (event.type === 'requested')) return 'an upload is requested once, first';
  switch (event.type) {
    case 'prepared':
      if (state !== 'prepare') return `the upload was in "${state}"`;
      return new Set(event.servers.map(({ id }) => id)).size < event.servers.length
        ? 'it names a server twice'
        : undefined;
    case 'planned':
      return state === 'place' ? undefined : `the upload was in "${state}"`;
    case 'asked':
      return findRequestProblem(context, event.requests);
    case 'answered': {
      const sent = context.open.find(({ request }) => request === event.request);
      return sent?.server === event.server && sent.op === event.op
        ? undefined
        : 'it answers no open request';
    }
    default:
      return undefined;
  }
}

function findRequestProblem(
  { servers, terms, open, lastRequest }: UploadContext,
  requests: readonly SentRequest[],
): string | undefined {
  const maxOpen = MAX_OPEN_PER_SERVER * servers.length + MAX_OPEN_PER_SHARE * terms.total;
  if (open.length + requests.length > maxOpen) return 'too many requests are open';
  for (const [index, sent] of requests.entries()) {
    if (sent.request !== lastRequest + index + 1) return 'its requests are numbered out of turn';
    if (!servers.some(({ id }) => id === sent.server)) return 'it asks an unknown server';
    const shares = 'shares' in sent ? sent.shares : 'share' in sent ? [sent.share] : [];
    if (shares.some((share) => share >= terms.total)) return 'it names a share that cannot exist';
  }
  return undefined;
}
