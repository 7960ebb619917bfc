import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { HashChain } from '../../src/postmortem/export/export-format.js';
import { replayAnyExport, replayExport, reportExport } from '../../src/postmortem/index.js';
import { putTree } from '../../src/tree/index.js';
import { collect, SECRETS } from '../support/real-time-fixture.js';
import { content } from '../support/simulated-fixture.js';
import { vaultFixture } from '../vault/vault-fixture.js';

const streamOf = (lines) => Readable.from([lines.join('\n')]);

/** One run that stores with a server away, and then repairs and trims. */
async function eventfulRun() {
  const fixture = await vaultFixture({}, { shares: { needed: 2, happy: 2, total: 3 } });
  const { waybill, vault } = fixture;
  const run = waybill.runs.start({ kind: 'backup', label: 'holiday photos' });
  const { cap } = await run.include(async () => {
    fixture.breakServers('c');
    const stored = await vault.put('beach', { bytes: content(9000) });
    fixture.breakServers();
    await collect(vault.repair({ trim: true }));
    return stored;
  });
  await run.end();
  const exported = async (options?) =>
    (await text(waybill.runs.export(run.id, options))).trimEnd().split('\n');
  return { fixture, waybill, id: run.id, cap, exported };
}

test('a run replays with its trims, from the journal and from its export alike', async () => {
  const { waybill, id, exported } = await eventfulRun();
  const result = await waybill.runs.replay(id);
  expect(result).toMatchObject({ run: id, ok: true, uploads: 2, trims: 1, divergence: null });
  expect(await replayAnyExport(streamOf(await exported()))).toEqual(result);
  expect(await reportExport(streamOf(await exported()))).toBe(await waybill.runs.report(id));

  const supposed = await waybill.runs.replay(id, { without: ['a'] });
  expect(supposed.notable[0].whatIf.changed).toBeGreaterThan(0);
  await expect(waybill.runs.replay(id, { without: ['x'] })).rejects.toThrow('no server "x"');
  await expect(replayExport(streamOf(await exported()))).rejects.toThrow('replayAnyExport');
});

test('a trim that the engine would not make is a divergence', async () => {
  const { exported } = await eventfulRun();
  const chain = new HashChain();
  const forged = (await exported()).map((line) => {
    const fields = { ...JSON.parse(line), hash: undefined };
    for (const trim of fields.trims ?? []) trim.surplus = [];
    return chain.serialize(fields).trimEnd();
  });
  expect(await replayAnyExport(streamOf(forged))).toMatchObject({
    ok: false,
    divergence: { kind: 'decision', upload: expect.any(String) },
  });
});

test.each([
  ['a dropped line', (lines) => lines.toSpliced(4, 1), 5],
  ['an edited line', (lines) => lines.with(0, lines[0].replace('holiday', 'work')), 1],
  ['a cut', (lines) => lines.slice(0, 9), 10],
  ['a newer version', (lines) => lines.with(0, lines[0].replace('"version":1', '"version":2')), 1],
])('%s is reported at its line', async (_, damage, line) => {
  const { exported } = await eventfulRun();
  const damaged = damage(await exported());
  const error = { code: 'INVALID_EXPORT', line };
  await expect(replayAnyExport(streamOf(damaged))).rejects.toMatchObject(error);
  await expect(reportExport(streamOf(damaged))).rejects.toMatchObject(error);
});

test('no export or report has a secret, and an anonymized one has no name', async () => {
  const { fixture, waybill, id, cap, exported } = await eventfulRun();
  fixture.write('in/letter', content(3000));
  const tree = await putTree(waybill, fixture.at('in'), { label: cap });
  const everything = [
    ...(await exported()),
    await waybill.runs.report(id),
    await text(waybill.runs.export(tree.runId)),
    await waybill.runs.report(tree.runId),
  ].join('\n');
  const keys = [cap, tree.cap].map((secret) => secret.split(':')[2]);
  for (const secret of [...keys, fixture.key, SECRETS.secret.toString('hex')]) {
    expect(everything).not.toContain(secret);
  }

  const anonymous = await exported({ anonymize: true });
  expect(anonymous.join()).not.toMatch(/holiday|beach|on purpose|"(a|b|c|v)"|v:/);
  expect(JSON.parse(anonymous[0]).run.cause).toMatch(/^server-3 refused/);
  expect(await replayAnyExport(streamOf(anonymous))).toMatchObject({ ok: true, trims: 1 });
});

test('the frozen export of a run replays, and has a report', async () => {
  const frozen = () => createReadStream('fixtures/run-export-1.jsonl');
  expect(await replayAnyExport(frozen())).toMatchObject({ ok: true, uploads: 2, trims: 1 });
  expect(await reportExport(frozen())).toContain('Uploads that had trouble');
});
