import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { packDirectory } from '../../../src/format/directory.js';
import { toBase32 } from '../../../src/format/base32.js';
import { getTree, putTree, TREE_LIMITS } from '../../../src/tree/index.js';
import { rejection, RealTimeFixture } from '../../support/real-time-fixture.js';

test('the limit on depth is the same for storing and restoring', async () => {
  const fixture = new RealTimeFixture();
  const waybill = await fixture.open();
  const deepest = 'd/'.repeat(TREE_LIMITS.depth);
  fixture.write(`in/${deepest}file`, 'x');
  fs.mkdirSync(fixture.at(`in/${deepest}beyond`));

  const { cap, skipped } = await putTree(waybill, fixture.at('in'));

  expect(skipped).toMatchObject([{ path: `${deepest}beyond`, code: 'INVALID_DIRECTORY' }]);
  expect((await getTree(waybill, cap, fixture.at('out'))).skipped).toEqual([]);
  expect(fs.readFileSync(fixture.at(`out/${deepest}file`), 'utf8')).toBe('x');
  const deeper = `URI:DIR2-LIT:${toBase32(packDirectory([{ name: 'd', cap, metadata: {} }]))}`;
  await rejection(getTree(waybill, deeper, fixture.at('never')), 'INVALID_DIRECTORY');
  expect(fs.existsSync(fixture.at('never'))).toBe(false);
});
