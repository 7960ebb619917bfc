// The entry file of the journal's thread. The first call is `open`, with the database's path. Each
// later call names a method of the journal. threaded-journal.ts matches the inputs to the names.
import { systemClock } from '../base/clock.js';
import { invariant } from '../errors.js';
import { serveCalls } from '../workers/serve-calls.js';
import { journalError } from './journal-errors.js';
import type { Journal } from './journal.js';
import { openJournalFile } from './sqlite-journal.js';
import { type Method, type PackedAppend, unpackAppend } from './worker-messages.js';

let path = '';
let journal: Journal | undefined;

async function handle(name: string, input: unknown): Promise<unknown> {
  if (name === 'open') {
    path = input as string;
    journal = await openJournalFile(path, { clock: systemClock });
    return undefined;
  }
  invariant(journal, 'the journal to be open');
  if (name === 'append') return journal.append(...unpackAppend(input as PackedAppend));
  const methods: Record<Method, (...args: never[]) => Promise<unknown>> = journal;
  return methods[name as Method](...(input as never[]));
}

serveCalls((name, input) =>
  handle(name, input).catch((error: unknown) => {
    throw journalError(path, error);
  }),
);
