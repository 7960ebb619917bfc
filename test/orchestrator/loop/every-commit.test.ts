import { expect, test } from 'vitest';
import { faultPreset } from '../../../src/testing/index.js';
import { content, SimulatedFixture } from '../../support/simulated-fixture.js';

const FILE = content(9000);
const WRITE_BYTES = 1024;
const NEVER = new Promise(() => {});

/** An upload with a refusal and a replacement in it, so that it passes through every working state. */
function eventfulFixture() {
  const modes = ['writable', 'full', 'writable', 'write-fails', 'writable', 'writable'];
  return new SimulatedFixture({
    terms: { needed: 2, happy: 4, total: 4, segmentSize: 2048 },
    servers: modes.map((mode) => ({ fault: faultPreset(mode), fixedWriteBytes: WRITE_BYTES })),
  });
}

/** Resolves when the process has died at that commit, or has finished. */
async function putUntil(fixture, fatalCommit, moment) {
  let commits = 0;
  let die;
  const death = new Promise((resolve) => (die = resolve));
  const guarded =
    (write) =>
    async (...args) => {
      if (++commits !== fatalCommit) return write(...args);
      if (moment === 'after') await write(...args);
      waybill.kill();
      die({});
      return NEVER;
    };
  const waybill = fixture.open({
    wrapJournal: (journal) => ({
      ...journal,
      create: guarded(journal.create),
      append: guarded(journal.append),
    }),
  });
  fixture.files.set('file', FILE);
  const put = waybill.put({ source: { name: 'memory', ref: 'file' } });
  const outcome = await fixture.run(Promise.race([death, put.then((upload) => upload.outcome)]));
  return { ...outcome, commits };
}

test.each(['before', 'after'])(
  'a crash just %s each commit resumes to the right cap',
  async (moment) => {
    const calm = eventfulFixture();
    const { id, cap, commits } = await putUntil(calm, Infinity);
    const states = new Set((await calm.events(id)).map(({ state }) => state));
    expect([...states]).toEqual(
      expect.arrayContaining(['query', 'place', 'allocate', 'retry', 'transfer']),
    );

    for (let commit = 1; commit <= commits; commit++) {
      const fixture = eventfulFixture();
      expect(await putUntil(fixture, commit, moment)).toEqual({ commits: commit });
      const waybill = fixture.open();
      const resumed = await fixture.run(waybill.resume());
      await fixture.run(Promise.all(resumed.map((upload) => upload.result)));
      // A request that was never committed was never promised.
      if (commit === 1 && moment === 'before') await fixture.put(FILE, waybill);

      const uploads = [];
      for await (const status of waybill.uploads()) uploads.push(status);
      expect(uploads, `commit ${commit}`).toMatchObject([{ state: 'succeed', cap, happiness: 4 }]);
      expect(await fixture.get(cap)).toEqual(FILE);
      expect(fixture.reservations.filter((server) => server !== 's3')).toEqual([]);
      expect(fixture.bytesReceived).toBeLessThanOrEqual(calm.bytesReceived + 4 * WRITE_BYTES);
    }
  },
);
