import { formatHealthPage, readHealth } from '../../src/maintenance/index.js';
import { DAY, Home } from './home.js';

export function healthPageOf(home) {
  return home.inProcess(async (waybill) => formatHealthPage(waybill, await readHealth(waybill)));
}

/** A home that was maintained for some nights, and whose last backup lacked `nas`. */
export async function homeAfterOutage(nights) {
  const servers = [
    { id: 'disk', capacityBytes: 1e6 },
    { id: 'nas', capacityBytes: 2e6 },
    { id: 'bucket', scrubEveryMs: Infinity },
  ];
  const home = await Home.create({ servers, run: { kind: 'backup', label: 'photos' } });
  await home.storeMany(4, 100_000);
  for (let night = 0; night < nights; night++) {
    await home.maintain();
    await home.clock.pass(DAY);
  }
  home.takeAway('nas');
  await home.store('new');
  return home;
}
