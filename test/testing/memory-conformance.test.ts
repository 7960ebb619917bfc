import { describe, test } from 'vitest';
import {
  conformanceCases,
  MemoryServer,
  tahoeTrapCases,
  withFaults,
} from '../../src/testing/index.js';

const likeTahoe = { discardRemoves: false, seesForeignPartials: true, reservesSmallShares: true };

describe('a memory server', () => {
  const server = new MemoryServer({ identity: 'a' });
  const cases = [
    ...conformanceCases({ ...likeTahoe, connect: () => server }),
    ...tahoeTrapCases({
      connect: () => server,
      restart: () => server.restart(),
      connectFull: () => new MemoryServer({ identity: 'full', capacityBytes: 0 }),
      connectReadOnly: () => new MemoryServer({ identity: 'read-only', readOnly: true }),
    }),
  ];
  for (const { name, run } of cases) test(name, run);
});

describe('a memory server with fixed writes that lists lengths and removes bad shares', () => {
  const server = new MemoryServer({
    identity: 'a',
    fixedWriteBytes: 4096,
    discardRemoves: true,
    listsLengths: true,
  });
  const cases = conformanceCases({ ...likeTahoe, discardRemoves: true, connect: () => server });
  for (const { name, run } of cases) test(name, run);
});

describe.each([
  { type: 'delay', delayMs: 0 },
  { type: 'late', delayMs: 0 },
  { type: 'trickle', sliceBytes: 20_000, intervalMs: 0 },
] as const)('a memory server behind the harmless fault $type', (fault) => {
  const server = withFaults(new MemoryServer({ identity: 'a' }), () => fault);
  const cases = conformanceCases({ ...likeTahoe, connect: () => server });
  for (const { name, run } of cases) test(name, run);
});
