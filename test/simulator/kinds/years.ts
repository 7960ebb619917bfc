import { withSeededCrypto } from '../seeded-crypto.js';
import { YearsRun } from '../years/play-years.js';
import { drawYearsScenario } from '../years/scenario.js';

/** One vault over years, in which its disks and its settings change, and a person follows advice. */
export const years = {
  draw: drawYearsScenario,
  play: (simulation) =>
    withSeededCrypto(simulation.scenario.seed, () => new YearsRun(simulation).play()),
};
