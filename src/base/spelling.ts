import { quote } from './quote.js';

const MAX_KEY = 64;

/** A key with case and separators taken out, so that `path-style` is `pathStyle`. */
export function plainKey(key: string): string {
  return key.toLowerCase().replace(/[-_ ]/g, '');
}

/** Says that a key is unknown, and what was probably meant. */
export function unknownKey(key: string, known: readonly string[]): string {
  const likely = likelySpelling(key, known);
  const advice = likely ? `Did you mean "${likely}"?` : `Use one of: ${known.join(', ')}.`;
  return `${quote(key)} is not a known key. ${advice}`;
}

export function likelySpelling(word: string, known: readonly string[]): string | undefined {
  const typed = plainKey(word.slice(0, MAX_KEY));
  let best: { name?: string; edits: number } = { edits: Math.ceil(typed.length / 3) + 1 };
  for (const name of known) {
    const edits = editDistance(typed, plainKey(name));
    if (edits < best.edits) best = { name, edits };
  }
  return best.name;
}

/** Insertions, deletions, changes and swaps of neighbours. */
function editDistance(from: string, to: string): number {
  const rows = [Array.from({ length: to.length + 1 }, (_, column) => column)];
  const at = (row: number, column: number) => rows[row]?.[column] ?? Infinity;
  for (let row = 1; row <= from.length; row++) {
    const cells = [row];
    rows.push(cells);
    for (let column = 1; column <= to.length; column++) {
      const changed = from[row - 1] === to[column - 1] ? 0 : 1;
      const swapped = from[row - 1] === to[column - 2] && from[row - 2] === to[column - 1];
      cells[column] = Math.min(
        at(row - 1, column) + 1,
        at(row, column - 1) + 1,
        at(row - 1, column - 1) + changed,
        swapped ? at(row - 2, column - 2) + 1 : Infinity,
      );
    }
  }
  return at(from.length, to.length);
}
