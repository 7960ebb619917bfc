import type { UploadState } from '../machine/events.js';
import { uploadMachine } from '../machine/upload-machine.js';
import { statusOf, type UploadStatus } from '../orchestrator/upload-status.js';
import { checkFields, fields, rule, wholeFrom } from './field-rules.js';
import type { Runtime } from './runtime.js';

const PAGE_UPLOADS = 200;

/** Which uploads to list. */
export interface ListOptions {
  readonly states?: readonly UploadState[];
  /** `created`, the default, and `newest` go by `number`; `finished` by `finishNumber`. */
  readonly order?: 'created' | 'newest' | 'finished';
  /** Start beyond this number. With `finished`, it gives what finished since you last looked. */
  readonly after?: number;
}

const OPTIONS = fields({
  states: rule('a list of states', (value) => Array.isArray(value) && value.every(isState)),
  order: rule('"created", "newest" or "finished"', (value) =>
    ['created', 'newest', 'finished'].includes(String(value)),
  ),
  after: wholeFrom(0),
});

export async function* listUploads(
  workings: Runtime,
  options: ListOptions,
): AsyncGenerator<UploadStatus, void> {
  checkFields('the options of uploads', options, OPTIONS);
  const { states, order = 'created' } = options;
  let { after } = options;
  const journal = await workings.journal();
  for (;;) {
    const page = await journal.list({ states, order, after, limit: PAGE_UPLOADS });
    yield* page.map(statusOf);
    const last = page[PAGE_UPLOADS - 1];
    if (!last) return;
    after = order === 'finished' ? (last.finishNumber ?? Infinity) : last.number;
  }
}

function isState(value: unknown): boolean {
  return typeof value === 'string' && Object.hasOwn(uploadMachine.states, value);
}
