import assert from 'node:assert/strict';
import { basename, dirname } from 'node:path';
import { putTree } from '../../../src/tree/index.js';
import { playBackup } from '../backup/play-backup.js';
import { drawBackupScenario } from '../backup/scenario.js';

/** A directory that is stored with `putTree`, again and again. */
export const tree = {
  draw: (seed) => drawBackupScenario(seed, drawPaths),
  play: (simulation) => playBackup(simulation, (waybill, run) => store(waybill, run, false)),
};

/** The same with packs. */
export const packed = {
  draw: tree.draw,
  play: (simulation) => playBackup(simulation, (waybill, run) => store(waybill, run, true)),
};

/** Most trees are tiny, for speed. A few have more files than the sample of a run covers. */
function drawPaths(draw) {
  if (draw.chance(0.03)) return Array.from({ length: 24 }, (_, index) => `f${index}`);
  return draw.pick([['a'], ['a'], ['a', 'b'], ['a', 'b'], ['a', 'sub/b']]);
}

async function store(waybill, { folder, verify, onProgress, report }, pack) {
  const entries = [];
  const onEntry = (entry) => {
    entries.push({ ...entry, name: basename(entry.path) });
    if (entry.happiness !== null) onProgress();
  };
  let result;
  try {
    result = await putTree(waybill, folder.root, { verify, pack, onEntry });
  } catch (error) {
    return [error];
  }

  const files = entries.filter(({ type }) => type === 'file').map(({ path }) => path);
  assert.deepEqual(result.skipped, []);
  assert.deepEqual(files.sort(), [...folder.files.keys()].sort(), 'the tree has other files');
  assert.equal(result.cap, entries.at(-1).cap);
  const isTrue = entries.every(({ happiness }) => result.happiness <= (happiness ?? Infinity));
  assert(isTrue, 'the tree is reported as happier than one of its entries');
  const childrenOf = (parent) =>
    entries.filter(({ path }) => path !== '.' && dirname(path) === parent);
  report(
    entries.map(({ path, type, cap, happiness, action }) => ({
      path,
      cap,
      happiness,
      action,
      unrenewed: result.unrenewed,
      ...(type === 'file' ? { content: folder.files.get(path) } : { entries: childrenOf(path) }),
    })),
  );
  return [];
}
