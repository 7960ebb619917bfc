import { afterAll, beforeAll, test } from 'vitest';
import { s3Server } from '../../src/storage/s3/s3-server.js';
import { conformanceCases } from '../../src/testing/index.js';
import { startRadosgw } from '../support/radosgw.js';
import { createBucket } from '../support/s3-bucket.js';

let ceph, bucket;
beforeAll(async () => {
  ceph = await startRadosgw();
  bucket = await createBucket(ceph);
});
afterAll(() => ceph?.stop());

const cases = conformanceCases({
  connect: () => s3Server({ ...bucket.options(), url: `s3://${bucket.name}/some/prefix` }),
  discardRemoves: true,
  seesForeignPartials: false,
  reservesSmallShares: false,
});
for (const { name, run } of cases) test(name, run);
