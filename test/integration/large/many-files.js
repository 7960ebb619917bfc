import { createHash } from 'node:crypto';
import pMap from 'p-map';
import { openWaybill } from '../../../dist/src/index.js';
import { runtimeOf } from '../../../dist/src/runtime/runtime.js';
import { setName } from '../../../dist/src/vault/catalogue/names.js';
import { openVaultParts } from '../../../dist/src/vault/vault-parts.js';

/**
 * Fills the vault `v` with objects that are named as restic's packs are, and that have an upload each.
 * Through `put`, that would take 4 MiB for each, so this joins the vault's parts as `put` does.
 */
export async function fillVault(home, count) {
  const waybill = await openWaybill({ home });
  const { uploader, names } = await openVaultParts(waybill, 'v');
  const { runs } = runtimeOf(waybill);
  const store = async (index) => {
    const digest = createHash('sha256').update(String(index)).digest('hex');
    const name = `data/${digest}`;
    const request = { bytes: Buffer.from(digest), label: `v:${name}` };
    const { stored } = await uploader.start(request, ({ id }) => runs.expectName(id));
    const { id, cap, size, storageIndex } = await stored;
    await names.commit({
      name,
      guards: { signal: new AbortController().signal },
      uploaded: [storageIndex],
      apply: async (transaction, { time }) =>
        setName(transaction, { name, type: 'file', size, cap, time }),
    });
    runs.uploadNamed(id);
  };
  await pMap(Array(count).keys(), store, { concurrency: 256 });
  await waybill.close();
}
