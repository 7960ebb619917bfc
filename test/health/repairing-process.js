// Usage: repairing-process.js HOME CAP. Repairs slowly, and dies by SIGKILL part of the way.
import { openWaybill } from '../../dist/src/index.js';

const [home, cap] = process.argv.slice(2);
const waybill = await openWaybill({ home, limit: 1_000_000 });
waybill.on('progress', ({ phase, bytes, totalBytes }) => {
  if (phase === 'send' && bytes >= totalBytes / 3) process.kill(process.pid, 'SIGKILL');
});
await waybill.health.repair(cap);
