import { EVENT_SCHEMA } from '../../machine/events.js';
import type { Recording } from '../recording.js';
import { EXPORT_FORMAT, EXPORT_VERSION, HashChain } from './export-format.js';

/** The text of an export, in pieces of whole lines. The same recording gives the same text. */
export async function* writeExport(recording: Recording): AsyncGenerator<string, void> {
  const { id, running, anonymized, pages } = recording;
  const chain = new HashChain();
  const versions = { format: EXPORT_FORMAT, version: EXPORT_VERSION, schema: EVENT_SCHEMA };
  yield chain.serialize({ ...versions, id, running, anonymized });
  let events = 0;
  for await (const page of pages) {
    events += page.length;
    yield page.map(({ seq, state, event }) => chain.serialize({ seq, state, event })).join('');
  }
  yield chain.serialize({ end: true, events });
}
