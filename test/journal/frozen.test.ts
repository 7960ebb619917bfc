import { cpSync, createReadStream, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openWaybill } from '../../src/index.js';
import { replayExport, reportExport } from '../../src/postmortem/index.js';
import { content } from '../support/simulated-fixture.js';

const STATES = { unhappy: 'fail', succeeded: 'succeed', crashed: 'transfer' };

describe.each(readdirSync('fixtures/journals'))('the frozen home %s', (name) => {
  const frozen = join('fixtures/journals', name);

  async function openCopy() {
    const home = mkdtempSync(join(tmpdir(), 'waybill-frozen-'));
    cpSync(frozen, home, { recursive: true });
    const waybill = await openWaybill({ home });
    onTestFinished(() => waybill.close().then(() => rmSync(home, { recursive: true })));
    const uploads = {};
    for await (const status of waybill.uploads()) uploads[status.label] = status;
    return { waybill, uploads };
  }

  test.each(Object.entries(STATES))(
    'replays its %s upload, stored and exported',
    async (label, state) => {
      const { waybill, uploads } = await openCopy();
      const stored = await waybill.history.replay(uploads[label].id);
      expect(stored).toMatchObject({ ok: true, state, decisions: 1 });
      const exported = () => createReadStream(join(frozen, `${label}.jsonl`));
      expect(await replayExport(exported())).toMatchObject(stored);
      expect(await reportExport(exported())).toContain(uploads[label].id);
    },
  );

  test('keeps its results, its files and its secrets', async () => {
    const { waybill, uploads } = await openCopy();
    expect(uploads.unhappy.error).toMatchObject({ code: 'UNHAPPY', reason: 'below-happy' });
    const { cap, metadata } = uploads.succeeded;
    expect(metadata).toEqual({ kept: true });
    expect(await buffer(waybill.getStream(cap))).toEqual(content(2000));
    const again = await waybill.put({ bytes: content(2000) });
    expect(await again.result).toMatchObject({ cap, bytesSent: 0 });
  });

  test('resumes in the middle of its shares', async () => {
    const { waybill, uploads } = await openCopy();
    const [upload, ...others] = await waybill.resume();
    const { id, cap, bytesSent, plannedBytes } = await upload.result;
    expect(id).toEqual(uploads.crashed.id);
    expect(others).toEqual([]);
    expect(bytesSent).toBeLessThan(0.4 * plannedBytes);
    expect(await buffer(waybill.getStream(cap))).toEqual(content(60_000));
    expect(await waybill.health.check(cap, { verify: true })).toMatchObject({ healthy: true });
    expect(await waybill.history.replay(id)).toMatchObject({ ok: true, state: 'succeed' });
  });
});
