import { openVault } from '../../vault/open-vault.js';
import { problemOf } from '../file-source.js';
import type { Round } from './round.js';

/** Collects each vault whose writer is this home. Packs are rewritten only while every server is up. */
export async function collectVaults(round: Round): Promise<void> {
  const { waybill, state, view, signal, totals, isDryRun: dryRun } = round;
  const repack = view.staying.every(({ presence, isFull }) => presence === 'up' && !isFull);
  for (const { name } of state.vaults.filter(({ writable, error }) => writable && !error)) {
    try {
      const vault = await openVault(waybill, name);
      const { freedBytes, repackedPacks } = await vault.gc({ repack, dryRun, signal });
      totals.freedBytes += freedBytes;
      totals.repackedPacks += repackedPacks;
    } catch (thrown) {
      signal.throwIfAborted();
      round.noteFailure('collect', `The vault "${name}": ${problemOf(thrown).message}`);
    }
  }
}
