import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, test } from 'vitest';
import { markFolder } from '../../../src/storage/folder/folder-marker.js';
import { folderServer } from '../../../src/storage/folder/folder-server.js';
import { conformanceCases } from '../../../src/testing/index.js';
import { diskTmpdir } from '../../support/scratch-space.js';

const path = mkdtempSync(join(diskTmpdir(), 'waybill-folder-'));
afterAll(() => rmSync(path, { recursive: true }));

const cases = conformanceCases({
  connect: async () => folderServer({ path, identity: await markFolder(path) }),
  discardRemoves: true,
  seesForeignPartials: false,
  reservesSmallShares: true,
});
for (const { name, run } of cases) test(name, run);
