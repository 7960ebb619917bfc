import type { UploadState } from '../machine/events.js';
import { statusOf, type UploadStatus } from '../orchestrator/upload-status.js';
import type { Workings } from './workings.js';

const PAGE_UPLOADS = 200;

/** Which uploads to list. */
export interface ListOptions {
  readonly states?: readonly UploadState[];
  /** `created`, the default, and `newest` go by `number`; `finished` by `finishNumber`. */
  readonly order?: 'created' | 'newest' | 'finished';
  /** Start beyond this number. With `finished`, it gives what finished since you last looked. */
  readonly after?: number;
}

export async function* listUploads(
  workings: Workings,
  { states, order = 'created', after }: ListOptions,
): AsyncGenerator<UploadStatus, void> {
  const journal = await workings.journal();
  for (;;) {
    const page = await journal.list({ states, order, after, limit: PAGE_UPLOADS });
    yield* page.map(statusOf);
    const last = page[PAGE_UPLOADS - 1];
    if (!last) return;
    after = order === 'finished' ? (last.finishNumber ?? Infinity) : last.number;
  }
}
