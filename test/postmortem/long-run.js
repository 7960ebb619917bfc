import { content, SimulatedFixture } from '../support/simulated-fixture.js';

/**
 * The report of a run of many uploads at 2-of-3, in virtual time. `nas` is away for the second fifth of
 * them, and `usb` is full for a while too.
 */
export async function reportOfLongRun(uploads, { label = 'nightly' } = {}) {
  const servers = ['disk', 'nas', 'usb'].map((id) => ({ id }));
  const terms = { needed: 2, happy: 2, total: 3, patienceMs: 0 };
  const fixture = new SimulatedFixture({ servers, terms });
  const waybill = fixture.open();
  const run = waybill.runs.start({ kind: 'backup', label });
  const step = uploads / 50;
  for (let first = 0; first < uploads; first += step) {
    const isWithin = (from, to) => first >= from * uploads && first < to * uploads;
    const delay = { type: 'delay', delayMs: 400 };
    const faults = {
      disk: delay,
      nas: isWithin(0.2, 0.4) ? { type: 'fail', fault: 'transient' } : delay,
      usb: isWithin(0.36, 0.4) || isWithin(0.7, 0.74) ? { type: 'fail', fault: 'full' } : delay,
    };
    for (const server of fixture.servers) server.fault = () => faults[server.id];
    const storeOne = async (_, index) => {
      const bytes = Buffer.concat([content(100), Buffer.from(`${first + index}`)]);
      const source = { name: 'memory', ref: `${first + index}` };
      fixture.files.set(source.ref, bytes);
      return (await waybill.put({ source, label: `${label}/${source.ref}` })).outcome;
    };
    await fixture.run(run.include(() => Promise.all(Array.from({ length: step }, storeOne))));
  }
  await fixture.run(run.end());
  return fixture.run(waybill.runs.report(run.id));
}
