import { slicesOf } from '../http/slices-of.js';
import { MAX_RECORD_BYTES, recordPath, recordSetPath } from '../record-paths.js';
import type { RecordStore } from '../storage-server.js';
import { readSlotShares, requireSlotWritten, slotWriteMessage } from './messages.js';
import type { TahoeClient } from './tahoe-client.js';

/** Keeps a set of records in one mutable slot, with each record as a share of its own. */
export function slotRecords(client: TahoeClient): RecordStore {
  const write: RecordStore['write'] = async (record, bytes, secrets, call) => {
    recordPath(record);
    const message = slotWriteMessage(record.id, bytes);
    const reply = await client.send(
      {
        purpose: bytes.length > 0 ? 'store a record' : 'delete a record',
        method: 'POST',
        path: `mutable/${record.storageIndex}/read-test-write`,
        headers: { 'content-type': 'application/cbor' },
        secrets: { of: secrets, kinds: ['writeEnabler', 'leaseRenew', 'leaseCancel'] },
        body: { length: message.length, slices: slicesOf(message, call) },
        validStatuses: [200],
      },
      call,
    );
    requireSlotWritten(reply);
    return { httpStatus: reply.status };
  };

  return {
    async list(storageIndex, call) {
      recordSetPath(storageIndex);
      const path = `mutable/${storageIndex}/shares`;
      const reply = await client.send(
        { purpose: 'list records', method: 'GET', path, validStatuses: [200] },
        call,
      );
      return { ids: readSlotShares(reply), httpStatus: reply.status };
    },
    async read(record, call) {
      recordPath(record);
      const { status, body } = await client.send(
        {
          purpose: 'read a record',
          method: 'GET',
          path: `mutable/${record.storageIndex}/${record.id}`,
          dataBytes: MAX_RECORD_BYTES,
          validStatuses: [200, 404],
        },
        call,
      );
      return { bytes: status === 404 ? null : body, httpStatus: status };
    },
    write,
    delete: (record, secrets, call) => write(record, new Uint8Array(), secrets, call),
  };
}
