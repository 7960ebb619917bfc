import { messageOf } from '../../errors.js';
import type { LayoutGroup } from '../../journal/layouts/layout-journal.js';
import { readLayouts } from '../../journal/layouts/read-layouts.js';
import { openVaultParts } from '../../vault/vault-parts.js';
import { MAX_LOST_NAMES, saveLostNames } from '../lost-names.js';
import { VaultVisit } from '../vault-visit.js';
import { isLostForGood, judgeGroup } from '../verdict/judge-layout.js';
import type { Round } from './round.js';

/** Finds the names that need lost files. It also learns of those that another home has collected. */
export async function nameLosses(round: Round): Promise<void> {
  const { waybill, journal, state, sweep } = round;
  const groups = await lostGroups(round);
  if (groups.length === 0) return;
  for (const { name } of state.vaults.filter(({ error }) => error?.code !== 'NO_QUORUM')) {
    const parts = await openVaultParts(waybill, name);
    try {
      const source = await new VaultVisit(parts, sweep).findFiles();
      const lost = [];
      for await (const { storageIndex } of readLayouts(journal, groups)) {
        const file = source.find(storageIndex);
        if (file && lost.push(file) === MAX_LOST_NAMES) break;
      }
      await saveLostNames(journal, await source.nameLosses(lost));
    } catch (error) {
      round.signal.throwIfAborted();
      parts.context.logFailure(`The names of lost files were not found: ${messageOf(error)}`);
    }
  }
}

/** Makes the journal forget the files that are in no vault, and that no server could restore. */
export async function forgetLostFiles(round: Round): Promise<void> {
  const { waybill, journal, state, view, totals } = round;
  const groups = (await lostGroups(round)).filter(({ layout }) => isLostForGood(view, layout));
  const vaults = await Promise.all(state.vaults.map(({ name }) => openVaultParts(waybill, name)));
  for await (const { storageIndex } of readLayouts(journal, groups)) {
    const notes = await Promise.all(
      vaults.map(({ context }) => context.journalFiles.get([storageIndex])),
    );
    if (notes.flat().some((note) => note !== null)) continue;
    if (!round.isDryRun) await journal.forgetFiles([storageIndex]);
    totals.forgottenFiles++;
  }
}

async function lostGroups({ journal, view }: Round): Promise<LayoutGroup[]> {
  const groups = await journal.groupLayouts();
  return groups.filter((group) => judgeGroup(view, group).condition === 'lost');
}
