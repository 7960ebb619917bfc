import { afterAll, beforeAll, test } from 'vitest';
import { tahoeServer } from '../../src/storage/tahoe/tahoe-server.js';
import { conformanceCases, tahoeTrapCases } from '../../src/testing/index.js';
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
