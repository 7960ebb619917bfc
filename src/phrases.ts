const MOST_LISTED = 12;
const SMALL_NUMBERS = 'no one two three four five six seven eight nine ten'.split(' ');

/** Such as "1 share" or "3 shares". */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Such as "a, b and c". A long list is cut short. */
export function listed(items: readonly string[]): string {
  const shown =
    items.length > MOST_LISTED
      ? [...items.slice(0, MOST_LISTED - 1), `${items.length - MOST_LISTED + 1} more`]
      : items;
  return [shown.slice(0, -1).join(', '), ...shown.slice(-1)].filter(Boolean).join(' and ');
}

export function inWords(count: number): string {
  return SMALL_NUMBERS[count] ?? String(count);
}
