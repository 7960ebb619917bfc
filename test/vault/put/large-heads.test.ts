import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { namesIn, putText, vaultFixture } from '../vault-fixture.js';

test('thousands of names with long attributes do not overfill the head', async () => {
  const { vault, recordsOn } = await vaultFixture();
  const putOne = (_, number) => {
    const seed = createHash('sha256').update(`${number}`).digest();
    const text = createHash('shake128', { outputLength: 6000 }).update(seed).digest('base64');
    return putText(vault, `${number}`, '', { attributes: { text } });
  };
  await Promise.all(Array.from({ length: 1450 }, putOne));
  await putText(vault, 'last');

  expect(await namesIn(vault)).toHaveLength(1451);
  expect([...recordsOn(0).values()][0].length).toBeLessThan(300_000);
});
