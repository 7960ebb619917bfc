// Puts a file through a home, and prints the result: node put-process.js HOME FILE
import { openWaybill } from '../../../dist/src/index.js';

const [home, path] = process.argv.slice(2);
const waybill = await openWaybill({ home, timeoutMs: 120_000, wave: 6 });
const upload = await waybill.put({ path });
console.log(JSON.stringify(await upload.result));
await waybill.close();
