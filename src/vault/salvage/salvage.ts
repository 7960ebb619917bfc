import { WaybillError } from '../../errors.js';
import type { VaultContext } from '../context.js';
import { requireOwnQuorum, startLine } from '../head/start-line.js';
import { newWriterId } from '../keys/attachments.js';
import type { SalvageResult } from '../results.js';
import { judgeNames } from './judge-names.js';
import { rebuildCatalogue } from './rebuild-catalogue.js';
import { chooseSources } from './sources.js';

/** It starts again if another process commits meanwhile. */
const MAX_ATTEMPTS = 3;

/** Joins every history in reach into a new line, on this home's servers and with it as the writer. */
export async function salvageVault(
  context: VaultContext,
  { dryRun, signal }: { readonly dryRun: boolean; readonly signal: AbortSignal },
): Promise<SalvageResult> {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const { round } = await context.reader.verify();
    if (!dryRun) requireOwnQuorum(context, round);
    const sources = await chooseSources(context, round, signal);
    const verdicts = await judgeNames(context, sources.view, signal);
    if (!dryRun) {
      const content = await rebuildCatalogue(context, sources, verdicts);
      const writer = newWriterId();
      const hasLosses = sources.gaps.size + verdicts.lostNames.length > 0;
      signal.throwIfAborted();
      if (!(await startLine(context, round, { ...content, writer }, { hasLosses }))) continue;
      await context.becomeWriter(writer);
    }
    const { keptNames, lostNames, damagedNames } = verdicts;
    return {
      keptNames,
      lostNames,
      damagedNames,
      histories: sources.histories,
      catalogueIncomplete: sources.gaps.size > 0,
      missedServers: round.failures.map(({ server }) => server).sort(),
    };
  }
  throw new WaybillError(
    'UPLOAD_BUSY',
    'Another process keeps changing this vault. Stop it, and run the salvage again.',
  );
}
