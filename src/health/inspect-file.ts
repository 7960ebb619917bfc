import { toBase32 } from '../format/base32.js';
import type { VerifyCap } from '../format/cap.js';
import { NO_DAMAGE, type FileDamage } from '../journal/damage-records.js';
import { assess } from './assess.js';
import type { GridClient } from './grid-client.js';
import { isUsable, listCopies, verifyCopies, type Depth, type Survey } from './survey.js';

/** Looks at a file's shares, reads again those on record as bad, and records what it finds. */
export async function inspectFile(
  client: GridClient,
  cap: VerifyCap,
  depth: Depth,
): Promise<Survey> {
  const [listed, known] = await Promise.all([listCopies(client, cap), findDamage(client, cap)]);
  const survey = await verifyCopies(client, cap, listed, { depth, suspects: known.badCopies });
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
  const finding = {
    bad: survey.copies.filter((copy) => !isUsable(copy)),
    unasked: survey.unreachable.map(({ server }) => server),
    isUnhealthy: !assess(grid, cap, survey).healthy,
  };
  await grid.tryDamageRecords((records) =>
    records.update(toBase32(cap.storageIndex), known, finding),
  );
}
