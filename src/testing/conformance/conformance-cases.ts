import { casesOf, type ConformanceCase, type ConformanceOptions } from './conformance-case.js';
import { describingChecks, completeShareChecks, readingChecks } from './holding-checks.js';
import { reservingChecks, resumingChecks, twoUploaderChecks } from './partial-checks.js';
import { vaultChecks } from './vault-checks.js';
import { writingChecks } from './writing-checks.js';

/**
 * The tests that every `StorageServer` must pass, for any test runner.
 *
 * @example
 * ```ts
 * const cases = conformanceCases({
 *   connect: () => myServer(address),
 *   discardRemoves: true,
 *   seesForeignPartials: false,
 *   reservesSmallShares: true,
 * });
 * for (const { name, run } of cases) test(name, run);
 * ```
 */
export function conformanceCases(options: ConformanceOptions): ConformanceCase[] {
  return casesOf(options.connect, {
    ...describingChecks(options),
    ...writingChecks('small'),
    ...writingChecks('large'),
    ...(options.reservesSmallShares && reservingChecks('small')),
    ...reservingChecks('large'),
    ...resumingChecks(options),
    ...twoUploaderChecks(options),
    ...readingChecks,
    ...completeShareChecks(options),
    ...vaultChecks,
  });
}
