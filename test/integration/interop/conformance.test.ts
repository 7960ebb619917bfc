import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { tahoeServer } from '../../../src/storage/tahoe/tahoe-server.js';
import { ShareFixture } from '../../../src/testing/conformance/share-fixture.js';
import { conformanceCases, tahoeTrapCases } from '../../../src/testing/index.js';
import { startTahoeGrid } from '../../support/tahoe-grid.js';

let grid;
beforeAll(async () => {
  grid = await startTahoeGrid({ servers: [{}, { full: true }, { readOnly: true }] });
});
afterAll(() => grid?.stop());

const connectTo = (index) => () => tahoeServer({ url: grid.servers[index].nurl });

const cases = [
  ...conformanceCases({
    connect: connectTo(0),
    discardRemoves: false,
    seesForeignPartials: true,
    reservesSmallShares: true,
  }),
  ...tahoeTrapCases({
    connect: connectTo(0),
    restart: () => grid.servers[0].restart(),
    connectFull: connectTo(1),
    connectReadOnly: connectTo(2),
  }),
];
for (const { name, run } of cases) test(name, run);

// Servers on Twisted 24.3 or older fail this if requests are pipelined on one connection.
test('each of many concurrent requests gets its own reply, refusals among them', async () => {
  const server = connectTo(0)();
  onTestFinished(() => server.close());
  const fixture = new ShareFixture(server, 'small');
  await fixture.store(0);
  await fixture.allocate(1, 2);
  const sendAll = () =>
    Promise.all([
      fixture.append(9, 0),
      fixture
        .otherUploader()
        .append(1, 0)
        .catch(({ httpStatus }) => httpStatus),
      fixture.abort(0),
      fixture.otherUploader().probe(1),
      fixture.read(0, 0, 100),
      fixture.read(0, 100_000, 1).then(({ length }) => length),
      fixture.abort(7),
    ]);
  const foreign = { found: 'foreign', offset: 0 };
  const start = new Uint8Array(fixture.content(0).subarray(0, 100));
  const expected = ['gone', 401, false, foreign, start, 0, false];

  expect(await Promise.all([sendAll(), fixture.append(2, 0)])).toEqual([expected, 'complete']);
  // The later rounds reuse the connections, on which a stray reply would still be waiting.
  for (let round = 0; round < 5; round++) expect(await sendAll()).toEqual(expected);
  expect(await fixture.list()).toEqual([0, 2]);
});
