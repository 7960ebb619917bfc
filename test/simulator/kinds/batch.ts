import { join } from 'node:path';
import { playBackup } from '../backup/play-backup.js';
import { drawBackupScenario } from '../backup/scenario.js';

/** A few files that are put together, again and again. */
export const batch = {
  draw: (seed) =>
    drawBackupScenario(seed, (draw) => ['a', 'b', 'c'].slice(0, draw.pick([2, 2, 3]))),
  play: (simulation) => playBackup(simulation, store),
};

async function store(waybill, { folder, verify, report }) {
  const put = async ([path, content]) => {
    const attempt = async () =>
      (await waybill.put({ path: join(folder.root, path), verify })).outcome;
    const startedAt = waybill.clock.now();
    let outcome = await attempt();
    // A put goes on with an earlier run's upload. If the file was edited since, it says to put again.
    if (outcome.error?.code === 'SOURCE_CHANGED' && outcome.createdAt < startedAt) {
      outcome = await attempt();
    }
    const { state, cap, happiness, unrenewed, error } = outcome;
    if (state !== 'succeed') return [error];
    report([{ path, content, cap, happiness, unrenewed, action: 'stored' }]);
    return [];
  };
  return (await Promise.all([...folder.files].map(put))).flat();
}
