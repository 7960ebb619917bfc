import { expect } from 'vitest';

// The stock comparison walks byte arrays an element at a time, which takes seconds for a megabyte.
expect.addEqualityTesters([
  (left, right) =>
    left instanceof Uint8Array && right instanceof Uint8Array
      ? Buffer.compare(left, right) === 0
      : undefined,
]);
