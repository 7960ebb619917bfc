// Restores a cap, and kills itself with SIGKILL on the way: node restore-process.js HOME CAP OUT
// UNIT COUNT. It dies when its progress has reached COUNT of UNIT, which is `bytes` or `files`.
import { openWaybill } from '../../../dist/src/index.js';
import { getTree } from '../../../dist/src/tree/index.js';

const [home, cap, out, unit, count] = process.argv.slice(2);
const waybill = await openWaybill({ home });
const onProgress = (progress) => {
  if (progress[unit] >= Number(count)) process.kill(process.pid, 'SIGKILL');
};
await (cap.startsWith('URI:DIR2')
  ? getTree(waybill, cap, out, { onProgress })
  : waybill.get(cap, out, { onProgress }));
await waybill.close();
