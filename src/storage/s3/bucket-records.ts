import { createHash } from 'node:crypto';
import { slicesOf } from '../http/slices-of.js';
import { MAX_RECORD_BYTES, recordIdsAmong, recordPath, recordSetPath } from '../record-paths.js';
import type { RecordStore } from '../storage-server.js';
import type { Bucket } from './bucket.js';

/** Keeps each record in an object, under the name that it would have in a folder. */
export function bucketRecords(bucket: Bucket): RecordStore {
  return {
    async list(storageIndex, call) {
      const { value, httpStatus } = await bucket.listObjects(
        `${recordSetPath(storageIndex)}/`,
        call,
      );
      return { ids: recordIdsAmong(value.map(({ key }) => key)), httpStatus };
    },
    async read(record, call) {
      const { value, httpStatus } = await bucket.getObject(
        recordPath(record),
        MAX_RECORD_BYTES,
        call,
      );
      return { bytes: value, httpStatus };
    },
    async write(record, bytes, _secrets, call) {
      const md5Base64 = createHash('md5').update(bytes).digest('base64');
      const body = { length: bytes.length, md5Base64, slices: slicesOf(bytes, call) };
      return { httpStatus: await bucket.putObject(recordPath(record), body, call) };
    },
    async delete(record, _secrets, call) {
      return bucket.deleteObject(recordPath(record), call);
    },
  };
}
