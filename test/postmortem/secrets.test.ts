import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import Database from 'better-sqlite3';
import { encode, Tagged } from 'cborg';
import { expect, onTestFinished, test, vi } from 'vitest';
import { initHome, openWaybill } from '../../dist/src/index.js';
import { describeEntry, describeReplay } from '../../dist/src/postmortem/index.js';
import { startStandIn, SWISSNUM } from '../storage/tahoe/stand-in.js';
import { content } from '../support/simulated-fixture.js';
import { base32, leaksIn, spellingsOf, unbase32 } from './spellings.js';
import { collect } from './uploads.js';

const planted = (name) => createHash('sha256').update(name).digest();
const PLANTED = {
  convergence: planted('convergence'),
  secret: planted('secret'),
  swissnum: SWISSNUM,
  accessKey: `AKIA${base32(planted('access')).slice(0, 16).toUpperCase()}`,
  secretKey: planted('s3').toString('base64').slice(0, 40),
  sessionToken: planted('token').toString('base64'),
};
const ROOM = { 'available-space': 2 ** 30, 'maximum-immutable-share-size': 2 ** 30 };

/** It has room and no shares, and answers all else with one of the request's secret headers. */
async function echoingTahoe(header, harvest) {
  const server = await startStandIn();
  onTestFinished(server.stop);
  server.answer = (response, { url, headers }) => {
    if (url.endsWith('/version')) {
      return response.end(encode({ 'http://allmydata.org/tahoe/protocols/storage/v1': ROOM }));
    }
    if (url.endsWith('/shares')) return response.end(encode(new Tagged(258, [])));
    const sent = [...headers.authorization, ...(headers['x-tahoe-authorization'] ?? [])];
    for (const [kind, value] of sent.slice(1).map((line) => line.split(' '))) {
      harvest[`${kind} ${value.slice(0, 4)}`] = Buffer.from(value, 'base64');
    }
    response.writeHead(400).end(`echo ${sent.find((line) => line.startsWith(header))}`);
  };
  return { id: `echo-${header}`, url: server.url };
}

/** Each of its buckets is named after the header that its errors quote. */
async function startEchoingS3() {
  const server = createServer((request, response) => {
    const echo = request.headers[request.url.match(/[\w-]+/)[0]];
    request.resume();
    response.writeHead(403).end(`<Error><Code>Odd</Code><Message>echo ${echo}</Message></Error>`);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  const keys = { accessKeyEnv: 'T_ACCESS', secretKeyEnv: 'T_SECRET', sessionTokenEnv: 'T_TOKEN' };
  return {
    entry: (bucket) => ({ id: `s3-${bucket}`, url: `s3://${bucket}`, endpoint, ...keys }),
    stop: () => (server.closeAllConnections(), once(server.close(), 'close')),
  };
}

async function troubledGrid(harvest) {
  vi.stubEnv('T_ACCESS', PLANTED.accessKey);
  vi.stubEnv('T_SECRET', PLANTED.secretKey);
  vi.stubEnv('T_TOKEN', PLANTED.sessionToken);
  onTestFinished(() => vi.unstubAllEnvs());
  const headers = ['Tahoe-LAFS', 'upload-secret', 'lease-renew-secret', 'lease-cancel-secret'];
  const echoing = await Promise.all(headers.map((header) => echoingTahoe(header, harvest)));
  const s3 = await startEchoingS3();
  const closedS3 = await startEchoingS3();
  const closed = await startStandIn();
  const impostor = await startStandIn();
  onTestFinished(() => Promise.all([s3.stop(), impostor.stop()]));
  impostor.changeKey();
  const servers = [
    ...echoing,
    ...['authorization', 'x-amz-security-token'].map(s3.entry),
    closedS3.entry('closed'),
    { id: 'closed', url: closed.url },
    { id: 'impostor', url: impostor.url },
  ];
  await Promise.all([closed.stop(), closedS3.stop()]);
  return servers;
}

async function allThatIsTold({ history }, id) {
  const log = await collect(history.log(id));
  const replay = await history.replay(id);
  return {
    log: JSON.stringify(log) + log.flatMap(describeEntry).join('\n'),
    replay: JSON.stringify(replay) + describeReplay(replay, { standing: true }).join('\n'),
    why: JSON.stringify(await history.explain(id)),
    export: (await collect(history.export(id))).join(''),
    report: await history.report(id),
  };
}

test('the search finds a part of a secret in each spelling, and inside an encoding', () => {
  const hidden = Buffer.from(`x${PLANTED.secretKey}`).toString('base64').slice(9, 30);
  expect(leaksIn(hidden, PLANTED)).toEqual(['secretKey']);
  for (const spelling of spellingsOf(PLANTED.secret)) {
    expect(leaksIn(`a ${spelling.slice(2, 16)} b`, PLANTED)).toEqual(['secret']);
  }
});

test('no secret reaches an event, the log, an export, a report or an error', async () => {
  const folder = await mkdtemp(join(tmpdir(), 'waybill-secrets-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const [home, shares, path] = ['home', 'shares', 'file'].map((name) => join(folder, name));
  await initHome({ home, folders: [shares], needed: 1, happy: 1, total: 10 });
  for (const name of ['convergence', 'secret']) {
    await writeFile(join(home, 'private', name), base32(PLANTED[name]));
  }
  await writeFile(path, content(5000));
  const secrets = { ...PLANTED };
  const servers = [shares, ...(await troubledGrid(secrets))];

  const told = [];
  for (const [happy, state] of [
    [1, 'succeed'],
    [2, 'fail'],
  ]) {
    const waybill = await openWaybill({ home, servers, shares: { happy }, patienceMs: 0 });
    onTestFinished(() => waybill.close());
    const upload = await waybill.put({ path });
    const outcome = await upload.outcome;
    expect(outcome.state).toBe(state);
    const errors = [
      await upload.result.then(
        () => null,
        (error) => error,
      ),
    ];
    if (outcome.cap) {
      const [, , key, hash] = outcome.cap.split(':');
      Object.assign(secrets, { key: unbase32(key), capHash: unbase32(hash) });
      const unknown = outcome.cap.replace(':1:10:', ':9:11:');
      for (const cap of [unknown, `${outcome.cap}:x`]) {
        const reading = (async () => collect(waybill.getStream(cap)))();
        errors.push(await reading.then(expect.unreachable, (error) => error));
      }
    }
    const described = inspect(errors, { depth: null, maxStringLength: null, showHidden: true });
    told.push({ ...(await allThatIsTold(waybill, upload.id)), errors: described });
    await waybill.close();
  }
  const db = new Database(join(home, 'journal.sqlite'), { readonly: true });
  told.push({ events: JSON.stringify(db.prepare('select * from events').all()) });
  db.close();

  for (const kind of ['upload-secret', 'lease-renew-secret', 'lease-cancel-secret']) {
    expect(Object.keys(secrets).join()).toContain(kind);
  }
  for (const { id } of servers.slice(1)) {
    const heard = id.includes('closed') ? 'ECONNREFUSED' : id === 'impostor' ? 'key' : 'echo ';
    expect(told[1].errors).toMatch(new RegExp(`${id}: error \\(.*${heard}`));
  }
  expect(told[2].events).toContain('[secret]');
  for (const [place, text] of told.flatMap(Object.entries)) {
    expect(leaksIn(text, secrets), place).toEqual([]);
  }
});
