import { seededRandom } from '../support/virtual-clock.js';

/** Makes random choices, the same ones for the same seed. */
export function dice(seed) {
  const random = seededRandom(seed);
  const below = (limit) => Math.floor(random() * limit);
  return { below, chance: (odds) => random() < odds, pick: (items) => items[below(items.length)] };
}
