import type { Journal, UploadRecord } from '../journal/journal.js';
import { explain, type Explanation } from './explanation.js';

export function explainRecord(
  _journal: Journal,
  record: UploadRecord,
  signal: AbortSignal,
): Promise<Explanation> {
  signal.throwIfAborted();
  return Promise.resolve(explain(record.state, record.running, record.summary));
}
