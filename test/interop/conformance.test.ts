import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { tahoeServer } from '../../src/storage/tahoe/tahoe-server.js';
import { ShareFixture } from '../../src/testing/conformance/share-fixture.js';
import { conformanceCases, tahoeTrapCases } from '../../src/testing/index.js';
import { startProxy } from '../support/proxy.js';
import { startTahoeGrid } from '../support/tahoe-grid.js';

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

test('each of many concurrent requests gets its own reply, refusals among them', async () => {
  const proxy = await startProxy({ port: grid.servers[0].port });
  const server = tahoeServer({ url: grid.servers[0].nurlVia(proxy.port) });
  onTestFinished(() => server.close().then(() => proxy.stop()));
  const trial = new ShareFixture(server, 'small');
  await trial.store(0);
  await trial.allocate(1, 2);
  const answers = await Promise.all([
    trial.append(9, 0),
    trial
      .rival()
      .append(1, 0)
      .catch(({ httpStatus }) => httpStatus),
    trial.append(2, 0),
    trial.abort(0),
    trial.rival().probe(1),
    trial.read(0, 0, 100),
    trial.read(0, 100_000, 1).then(({ length }) => length),
    trial.abort(7),
  ]);
  const [foreign, start] = [
    { found: 'foreign', offset: 0 },
    new Uint8Array(trial.content(0).subarray(0, 100)),
  ];
  expect(answers).toEqual(['gone', 401, 'complete', false, foreign, start, 0, false]);
  expect(await trial.list()).toEqual([0, 2]);
  expect(proxy.connections).toBe(1);
});
