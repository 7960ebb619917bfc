import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { packDirectory } from '../../src/format/directory.js';
import { toBase32 } from '../../src/format/base32.js';
import { getTree, putTree, TREE_LIMITS } from '../../src/tree/index.js';
import { rejection, LiveRig } from '../support/live-rig.js';

test('the limit on depth is the same for storing and restoring', async () => {
  const rig = new LiveRig();
  const waybill = await rig.open();
  const deepest = 'd/'.repeat(TREE_LIMITS.depth);
  rig.write(`in/${deepest}file`, 'x');
  fs.mkdirSync(rig.at(`in/${deepest}beyond`));

  const { cap, skipped } = await putTree(waybill, rig.at('in'));

  expect(skipped).toMatchObject([{ path: `${deepest}beyond`, code: 'INVALID_DIRECTORY' }]);
  expect((await getTree(waybill, cap, rig.at('out'))).skipped).toEqual([]);
  expect(fs.readFileSync(rig.at(`out/${deepest}file`), 'utf8')).toBe('x');
  const deeper = `URI:DIR2-LIT:${toBase32(packDirectory([{ name: 'd', cap, metadata: {} }]))}`;
  await rejection(getTree(waybill, deeper, rig.at('never')), 'INVALID_DIRECTORY');
  expect(fs.existsSync(rig.at('never'))).toBe(false);
});
