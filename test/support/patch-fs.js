import { promises } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { afterAll } from 'vitest';

/**
 * Replaces functions of `node:fs/promises` for all the tests of the calling file. `replacementsOf`
 * is given the real functions.
 */
export function patchFsPromises(replacementsOf) {
  const real = { ...promises };
  const replacements = replacementsOf(real);
  Object.assign(promises, replacements);
  syncBuiltinESMExports();
  afterAll(() => {
    for (const name of Object.keys(replacements)) promises[name] = real[name];
    syncBuiltinESMExports();
  });
}
