import * as z from 'zod/mini';
import type { Notes } from '../../api/notes.js';
import type { Json } from '../../base/json.js';
import type { StoredHead } from './head.js';
import { hasReached, isBefore, lacksCommit, positionOf } from './lineage.js';
import { format1LineOf } from './record-codec.js';

const LAST_COMMIT = 'last commit';
const LAST_READ = 'last read';

const MARK = z.object({
  line: z.string(),
  round: z.number(),
  version: z.number(),
  commit: z.optional(z.string()),
});
const FORMAT_1_MARK = z.tuple([z.number(), z.number()]);

/** A position that the vault has reached, with the commit's id if it is known to have succeeded. */
export type HeadMark = z.infer<typeof MARK>;

/** The furthest heads that this home has committed and read. No later read may go behind them. */
export class HeadMemory {
  readonly #notes: Notes;
  readonly #marks = new Map<string, HeadMark>();

  constructor(notes: Notes) {
    this.#notes = notes;
  }

  get marks(): HeadMark[] {
    return [...this.#marks.values()];
  }

  /** Takes the journal's marks, unless this process has later ones of the same line. */
  async load(): Promise<void> {
    const names = [LAST_COMMIT, LAST_READ];
    const marks = (await this.#notes.get(names)).map(parseMark);
    for (const [index, name] of names.entries()) {
      const stored = marks[index];
      const own = this.#marks.get(name);
      if (stored && (!own || own.line !== stored.line || isBefore(own, stored))) {
        this.#marks.set(name, stored);
      }
    }
  }

  /** A commit includes all that was read before it. */
  noteCommit(record: StoredHead): Promise<void> {
    const position = positionOf(record);
    const commit = record.head.commits.at(-1);
    return this.#save([
      [LAST_COMMIT, { ...position, ...(commit !== undefined && { commit }) }],
      [LAST_READ, position],
    ]);
  }

  async noteRead(record: StoredHead): Promise<void> {
    const position = positionOf(record);
    const known = this.#marks.get(LAST_READ);
    if (known && !hasReached(record, known)) return;
    if (known?.line === position.line && !isBefore(known, position)) return;
    await this.#save([[LAST_READ, position]]);
  }

  /** Accepts a head that is behind what this home knows. */
  reset(record: StoredHead): Promise<void> {
    return this.#save([LAST_COMMIT, LAST_READ].map((name) => [name, positionOf(record)]));
  }

  #save(marks: readonly (readonly [string, HeadMark])[]): Promise<void> {
    for (const [name, mark] of marks) this.#marks.set(name, mark);
    return this.#notes.setMany(marks);
  }
}

export function isBehindMarks(record: StoredHead, marks: readonly HeadMark[]): boolean {
  return marks.some((mark) => {
    if (!hasReached(record, mark)) return true;
    const { line, version, commit } = mark;
    // Servers that went back may have taken other commits since.
    return (
      commit !== undefined && line === record.head.line && lacksCommit(record.head, version, commit)
    );
  });
}

function parseMark(note: Json): HeadMark | undefined {
  const older = z.safeParse(FORMAT_1_MARK, note).data;
  if (!older) return z.safeParse(MARK, note).data;
  const [round, version] = older;
  return { line: format1LineOf(round), round, version };
}
