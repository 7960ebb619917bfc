import { toBase32 } from '../format/base32.js';
import type { VerifyCap } from '../format/cap.js';
import { NO_DAMAGE, type FileDamage } from '../journal/damage-records.js';
import { assess } from './assess.js';
import type { GridClient } from './grid-client.js';
import { isUsable, listCopies, verifyCopies, type Depth, type Survey } from './survey.js';

/**
 * Looks at a file's shares, and records what it finds. It reads in full those that are on record as
 * bad, and those on the servers `readOn`.
 */
export async function inspectFile(
  client: GridClient,
  cap: VerifyCap,
  depth: Depth,
  readOn: readonly string[] = [],
): Promise<Survey> {
  const [listed, known] = await Promise.all([listCopies(client, cap), findDamage(client, cap)]);
  const chosen = listed.copies.filter(({ server }) => readOn.includes(server));
  const suspects = [...known.badCopies, ...chosen];
  const survey = await verifyCopies(client, cap, listed, { depth, suspects });
  await recordDamage(client, cap, known, survey);
  return survey;
}

export async function findDamage({ grid }: GridClient, cap: VerifyCap): Promise<FileDamage> {
  const storageIndex = toBase32(cap.storageIndex);
  return (await grid.tryDamageRecords((records) => records.find(storageIndex))) ?? NO_DAMAGE;
}

export async function recordDamage(
  { grid }: GridClient,
  cap: VerifyCap,
  known: FileDamage,
  survey: Survey,
): Promise<void> {
  const storageIndex = toBase32(cap.storageIndex);
  const unasked = survey.unreachable.map(({ server }) => server);
  const { healthy, holdings } = assess(grid, cap, survey);
  const bad = survey.copies.filter((copy) => !isUsable(copy));
  const holders = holdings.map(({ id, shares }) => ({
    id,
    shares,
    wasRead: survey.copies.every(({ server, state }) => server !== id || state !== 'listed'),
  }));
  await grid.tryDamageRecords((records) =>
    Promise.all([
      records.update(storageIndex, known, { bad, unasked, isUnhealthy: !healthy }),
      records.recordLayout({ storageIndex, time: grid.clock.now(), holders, unasked }),
    ]),
  );
}
