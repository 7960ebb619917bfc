import { seededRandom } from '../../support/virtual-clock.js';
import { expect, test } from 'vitest';
import { collect } from '../../support/real-time-fixture.js';
import { content } from '../../support/simulated-fixture.js';
import { putText, vaultFixture } from '../vault-fixture.js';

test('listings that start at a name and fold at a delimiter agree with a sorted array', async () => {
  const { vault } = await vaultFixture({}, {}, { flushEntries: 64 });
  const random = seededRandom(24);
  const part = () => ['a', 'b', 'ab', 'é', '😀', '/', '/', '-'][Math.floor(random() * 8)];
  const text = (parts) => Array.from({ length: parts }, part).join('');
  const compare = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));
  const all = [...new Set(Array.from({ length: 1500 }, () => text(1 + Math.floor(random() * 5))))];
  await Promise.all(all.map((name) => putText(vault, name)));
  await Promise.all(all.slice(0, 200).map((name) => vault.delete(name)));
  const names = all.slice(200).sort(compare);

  for (let round = 0; round < 60; round++) {
    const prefix = text(round % 2);
    const after = round % 3 === 0 ? undefined : prefix + text(round % 4);
    const delimiter = ['/', '/', 'ab', ''][round % 4];
    const later = names.filter((name) => name.startsWith(prefix) && compare(name, after ?? '') > 0);
    const fold = (name) => {
      const at = delimiter ? name.indexOf(delimiter, prefix.length) : -1;
      return at < 0 ? name : name.slice(0, at + delimiter.length);
    };
    const folded = [...new Set(later.map(fold))].filter((name) => name !== after);

    const listed = await collect(vault.list(prefix, { after }));
    expect(listed.map(({ name }) => name)).toEqual(later);
    const browsed = await collect(vault.browse(prefix, { after, delimiter }));
    expect(browsed.map(({ name }) => name)).toEqual(folded);
  }
});

test('a path inside a tree is found by its name', async () => {
  const fixture = await vaultFixture();
  fixture.write('in/sub/file', content(300));
  await fixture.vault.putTree('a/tree', fixture.at('in'));
  expect(await fixture.vault.find('a/tree/sub/file')).toMatchObject({ name: 'file', size: 300 });
  expect(await fixture.vault.find('a/tree')).toMatchObject({ type: 'tree' });
  expect(await fixture.vault.find('a/other/file')).toBeNull();
});
