import { withSeededCrypto } from '../seeded-crypto.js';
import { VaultRun } from '../vault/play-vault.js';
import { drawVaultScenario } from '../vault/scenario.js';

/** Several processes, of several homes, that change one vault at the same time. */
export const vault = {
  draw: drawVaultScenario,
  play: (simulation) =>
    withSeededCrypto(simulation.scenario.seed, () => new VaultRun(simulation).play()),
};
