import fc from 'fast-check';

/** Copies of the bytes with up to four overwrites, insertions, removals or cuts. */
export function damaged(original) {
  const edit = fc.tuple(
    fc.constantFrom('overwrite', 'overwrite', 'insert', 'remove', 'cut'),
    fc.nat(original.length - 1),
    fc.oneof(
      fc.uint8Array({ minLength: 1, maxLength: 8 }),
      fc.constantFrom('999999999999999', ':', ',', '0', '%').map((text) => Buffer.from(text)),
    ),
  );
  return fc.array(edit, { minLength: 1, maxLength: 4 }).map((edits) =>
    edits.reduce((bytes, [kind, at, junk]) => {
      const added = kind === 'remove' || kind === 'cut' ? [] : [junk];
      const resumeAt = { overwrite: junk.length, insert: 0, remove: junk.length, cut: Infinity };
      return Buffer.concat([bytes.subarray(0, at), ...added, bytes.subarray(at + resumeAt[kind])]);
    }, Buffer.from(original)),
  );
}

/** What the function throws. */
export function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  return undefined;
}
