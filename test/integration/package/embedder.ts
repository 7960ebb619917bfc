// A strict consumer's program. `die` kills it halfway through an upload; `finish` resumes that.
import { openWaybill, type Progress, type UploadResult } from 'waybill';
import { happiness } from 'waybill/placement';
import { replayExport } from 'waybill/postmortem';
import { MemoryServer } from 'waybill/testing';
import 'waybill/maintenance';
import { putTree } from 'waybill/tree';
// The compiler then checks this entry point's declarations too.
import 'waybill/vault';

const [mode, path = ''] = process.argv.slice(2);
const workers = new Set<number>();
process.on('worker', ({ threadId }) => workers.add(threadId));

const waybill = await openWaybill();
if (mode === 'die') {
  waybill.on('progress', ({ phase, bytes, totalBytes }: Progress) => {
    if (phase === 'send' && bytes > totalBytes / 2) process.kill(process.pid, 'SIGKILL');
  });
  await (
    await waybill.put({ path })
  ).result;
}
for (const upload of await waybill.resume()) {
  const { id, cap, bytesSent, plannedBytes, holders }: UploadResult = await upload.result;
  await waybill.get(cap, path);
  const { ok } = await replayExport(waybill.history.export(id));
  const report = await waybill.history.report(id);
  console.log(
    JSON.stringify({
      resumed: bytesSent <= plannedBytes / 2,
      happiness: happiness(holders),
      workers: workers.size,
      replays: ok,
      reports: report.includes('<script'),
      loaded: [typeof MemoryServer, typeof putTree],
    }),
  );
}
await waybill.close();
