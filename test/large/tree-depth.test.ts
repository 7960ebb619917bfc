import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { packDirectory } from '../../src/format/directory.js';
import { toBase32 } from '../../src/format/base32.js';
import { getTree, putTree, TREE_LIMITS } from '../../src/tree/index.js';
import { rejection, Workshop } from '../support/workshop.js';

test('the limit on depth is the same for storing and restoring', async () => {
  const shop = new Workshop();
  const waybill = await shop.open();
  const deepest = 'd/'.repeat(TREE_LIMITS.depth);
  shop.write(`in/${deepest}file`, 'x');
  fs.mkdirSync(shop.at(`in/${deepest}beyond`));

  const { cap, skipped } = await putTree(waybill, shop.at('in'));

  expect(skipped).toMatchObject([{ path: `${deepest}beyond`, code: 'INVALID_DIRECTORY' }]);
  expect((await getTree(waybill, cap, shop.at('out'))).skipped).toEqual([]);
  expect(fs.readFileSync(shop.at(`out/${deepest}file`), 'utf8')).toBe('x');
  const deeper = `URI:DIR2-LIT:${toBase32(packDirectory([{ name: 'd', cap, metadata: {} }]))}`;
  await rejection(getTree(waybill, deeper, shop.at('never')), 'INVALID_DIRECTORY');
  expect(fs.existsSync(shop.at('never'))).toBe(false);
});
