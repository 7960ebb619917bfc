import * as z from 'zod/mini';
import { optionsOf, validate, wholeNumber } from '../base/validate.js';
import type { UploadState } from '../machine/events.js';
import { uploadMachine } from '../machine/upload-machine.js';
import { statusOf, type UploadStatus } from '../orchestrator/upload-status.js';
import type { Runtime } from '../runtime/runtime.js';

const PAGE_UPLOADS = 200;
const STATES = 'a list of states';

/** Which uploads to list. */
export interface ListOptions {
  readonly states?: readonly UploadState[];
  /** `created`, the default, and `newest` go by `number`; `finished` by `finishNumber`. */
  readonly order?: 'created' | 'newest' | 'finished';
  /** Start beyond this number. With `finished`, it gives what finished since you last looked. */
  readonly after?: number;
}

const OPTIONS = optionsOf({
  states: z.array(z.enum(Object.keys(uploadMachine.states), STATES), STATES),
  order: z.enum(['created', 'newest', 'finished'], '"created", "newest" or "finished"'),
  after: wholeNumber(0),
});

export async function* listUploads(
  runtime: Runtime,
  options: ListOptions,
): AsyncGenerator<UploadStatus, void> {
  validate('the options of uploads', options, OPTIONS);
  const { states, order = 'created' } = options;
  let { after } = options;
  const journal = await runtime.journal();
  for (;;) {
    const page = await journal.list({ states, order, after, limit: PAGE_UPLOADS });
    yield* page.map(statusOf);
    const last = page[PAGE_UPLOADS - 1];
    if (!last) return;
    after = order === 'finished' ? (last.finishNumber ?? Infinity) : last.number;
  }
}
