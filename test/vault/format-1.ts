// Reads and writes the records of format 1, from its description and with none of Waybill's code for them.
import { createCipheriv, createDecipheriv } from 'node:crypto';
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { initHome, openWaybill } from '../../src/index.js';
import { parseRecoveryKey } from '../../src/vault/keys/recovery-key.js';
import { emptyFixture } from '../cli/cli-fixture.js';

const FROZEN = join(import.meta.dirname, '../../fixtures/vault-1-weak');
export const DISKS = ['a', 'b', 'c'];
export const FROZEN_NAMES = Array.from({ length: 300 }, (_, number) => `numbers/${number}`)
  .filter((name) => name !== 'numbers/7')
  .concat('packed')
  .sort();

/** The writer's home of a vault of format 1, whose catalogue is 2-of-3 and whose key is in the journal. */
export async function format1Home() {
  const fixture = emptyFixture();
  const { home, path } = fixture;
  cpSync(FROZEN, path(), { recursive: true });
  const { key, id, recordKey } = parseRecoveryKey(readFileSync(path('key'), 'utf8'));
  const recordsIn = (disk) => path(disk, 'records', id);
  const readRecords = (disk) =>
    readdirSync(recordsIn(disk)).map((name) => {
      const bytes = readFileSync(join(recordsIn(disk), name));
      const cipher = createDecipheriv('aes-256-gcm', recordKey, bytes.subarray(0, 12));
      return JSON.parse(inflateRawSync(cipher.update(bytes.subarray(12, -16))));
    });
  const writeRecord = (disk, number, record) => {
    const nonce = Buffer.alloc(12);
    nonce.writeUInt32BE(number);
    const cipher = createCipheriv('aes-256-gcm', recordKey, nonce).setAAD(Buffer.from(`${number}`));
    const body = [cipher.update(deflateRawSync(JSON.stringify(record))), cipher.final()];
    writeFileSync(
      join(recordsIn(disk), `${number}`),
      Buffer.concat([nonce, ...body, cipher.getAuthTag()]),
    );
  };
  const clearRecords = (disk) => {
    for (const name of readdirSync(recordsIn(disk))) rmSync(join(recordsIn(disk), name));
  };
  const [record] = readRecords('a');
  await initHome({ home, folders: DISKS.map((disk) => path(disk)), needed: 2, happy: 2, total: 3 });
  const waybill = await openWaybill({ home });
  await waybill.notes('waybill/vaults').set('v', { key, writerId: record.head.writer });
  await waybill.close();
  return { ...fixture, key, record, readRecords, writeRecord, clearRecords };
}
