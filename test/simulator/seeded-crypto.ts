/* A vault draws ballots, salts and ids from node:crypto. While a seed is set, they repeat exactly. */
import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import { seededRandom } from '../support/virtual-clock.js';

let random;
const { randomBytes } = crypto;
crypto.randomBytes = (size, ...rest) =>
  random
    ? Buffer.from(Array.from({ length: size }, () => random() * 256))
    : randomBytes(size, ...rest);
syncBuiltinESMExports();

export async function withSeededCrypto(seed, work) {
  random = seededRandom(seed ^ 0x5bd1e995);
  try {
    return await work();
  } finally {
    random = undefined;
  }
}
