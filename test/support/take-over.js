import { join } from 'node:path';
import { addServer, initHome, openWaybill } from '../../dist/src/index.js';
import { createVault, openVault } from '../../dist/src/vault/index.js';

/**
 * One home makes a vault on one server, and stays open while a second takes over. The first then
 * puts a file. This resolves to `acknowledged`, or to the code with which that put was refused.
 *
 * `turnTo` is called with 0 or 1 before that home acts.
 */
export async function putAfterTakeOver({ directory, url, options = {}, turnTo = () => {} }) {
  const opened = [];
  const openHome = async (name) => {
    const home = join(directory, name);
    await initHome({ home, needed: 1, happy: 1, total: 1 });
    await addServer(home, url, options);
    opened.push(await openWaybill({ home, timeoutMs: 120_000 }));
    return opened.at(-1);
  };
  const put = (vault, name) => vault.put(name, { bytes: Buffer.alloc(1000, name) });
  try {
    turnTo(0);
    const first = await openHome('first');
    const { key } = await createVault(first, 'v');
    const former = await openVault(first, 'v');
    await put(former, 'before');

    turnTo(1);
    await put(await openVault(await openHome('second'), 'v', { key, takeOver: true }), 'new');

    turnTo(0);
    return await put(former, 'after').then(
      () => 'acknowledged',
      (error) => error.code,
    );
  } finally {
    for (const waybill of opened) await waybill.close();
  }
}
