// Usage: owner-process.js JOURNAL ID [stay]. Records an upload, and never closes the journal.
import { createRequire } from 'node:module';
import { systemClock } from '../../dist/src/base/clock.js';
import { openJournal } from '../../dist/src/journal/open-journal.js';
import { answers, newUpload } from './samples.js';

const [path, id, stay] = process.argv.slice(2);
const journal = await openJournal({ path, clock: systemClock });
await journal.create(newUpload(id));
await journal.append(id, { events: answers(2, 20) });
const loaded = Object.keys(createRequire(import.meta.url).cache);
console.log(JSON.stringify({ addonHere: loaded.some((file) => file.includes('better-sqlite3')) }));
if (stay) process.stdin.resume();
