import { afterEach, beforeEach, expect, test } from 'vitest';
import { tahoeServer } from '../../../src/storage/tahoe/tahoe-server.js';
import { newCall, ShareFixture } from '../../../src/testing/conformance/share-fixture.js';
import { startStandIn, SWISSNUM } from './stand-in.js';

const NO_SHARES = Buffer.from('d9010280', 'hex');

let standIn;
let storage;
let trial;
beforeEach(async () => {
  standIn = await startStandIn();
  standIn.reply(200, NO_SHARES);
  storage = tahoeServer({ url: standIn.url });
  trial = new ShareFixture(storage, 'small');
});
afterEach(() => Promise.all([storage.close(), standIn.stop()]));

const list = (call = newCall()) => storage.list(trial.storageIndex, call);
const renew = () => storage.renew(trial.storageIndex, trial.secrets, newCall());
const base64 = (secret) => Buffer.from(secret).toString('base64');

test('calls share a connection, and an expired certificate with the right key will do', async () => {
  for (let call = 0; call < 5; call++) expect((await list()).shares).toEqual([]);
  expect(standIn.requests).toHaveLength(5);
  expect(standIn.connections).toBe(1);
});

test('each secret has a header line, and a request has only those that it needs', async () => {
  standIn.reply(204);
  await renew();
  expect(standIn.requests[0].headers).toMatchObject({
    authorization: [`Tahoe-LAFS ${base64(SWISSNUM)}`],
    'x-tahoe-authorization': [
      `lease-renew-secret ${base64(trial.secrets.leaseRenew)}`,
      `lease-cancel-secret ${base64(trial.secrets.leaseCancel)}`,
    ],
  });
});

test('every new connection is checked, so a server whose key has changed hears nothing', async () => {
  standIn.reply(200, NO_SHARES, { connection: 'close' });
  await list();
  standIn.changeKey();
  const outcomes = await Promise.allSettled(Array.from({ length: 40 }, renew));
  for (const { reason } of outcomes) {
    expect(reason).toMatchObject({ fault: 'permanent', message: expect.stringMatching(/key/) });
  }
  expect(standIn.requests).toHaveLength(1);
});

test.each([
  [301, 'permanent'],
  [400, 'permanent'],
  [429, 'transient'],
  [500, 'transient'],
  [503, 'transient'],
  [507, 'full'],
])('HTTP %i is a %s fault, and nothing is sent again or elsewhere', async (httpStatus, fault) => {
  standIn.reply(httpStatus, 'Sorry', { location: '/elsewhere' });
  await expect(list()).rejects.toMatchObject({ fault, httpStatus });
  expect(standIn.requests).toHaveLength(1);
});

test('a refusal that echoes the request gives no secret away, and stays one plain line', async () => {
  standIn.answer = (response, { headers }) => {
    const [renewal] = headers['x-tahoe-authorization'];
    response.writeHead(400).end(`\x1b[2J\r\n${headers.authorization} ${renewal} ${SWISSNUM}`);
  };
  const { message } = await renew().catch((error) => error);
  expect(message).toContain('[2J Tahoe-LAFS [secret] lease-renew-secret [secret] [secret])');
  expect(message).toMatch(/^[ -~]+$/);
});

test.each([200, 500])('an endless reply of status %i is cut off', async (httpStatus) => {
  let closed;
  standIn.answer = (response) => {
    const pour = () => response.write(Buffer.alloc(2 ** 16, 'x'));
    closed = new Promise((resolve) => response.on('close', resolve));
    response.writeHead(httpStatus).on('drain', pour);
    pour();
  };
  const error = await list().catch((thrown) => thrown);
  expect(error).toMatchObject({ fault: 'transient', httpStatus });
  expect(error.message.length).toBeLessThan(300);
  await closed;
});

test('a reply that breaks off is a transient fault, whatever length it claimed', async () => {
  standIn.answer = (response) => {
    response.writeHead(200, { 'content-length': 2 ** 50 });
    response.write(NO_SHARES, () => response.destroy());
  };
  await expect(list()).rejects.toMatchObject({ fault: 'transient' });
});

test('a call to a silent server ends when it is abandoned, or the back end closed', async () => {
  const controller = new AbortController();
  standIn.answer = () => controller.abort();
  await expect(list({ signal: controller.signal })).rejects.toThrow(/abandoned/);
  standIn.answer = () => storage.close();
  await expect(list()).rejects.toThrow(/closed/);
});

test.each([
  ['another range', 'abcd', 'bytes 0-3/*'],
  ['more than was asked for', 'abcde', 'bytes 10-14/*'],
  ['less than it says', 'abc', 'bytes 10-13/*'],
  ['less than it has', 'abc', 'bytes 10-12/100'],
])('a read that brings %s is refused', async (_, body, range) => {
  standIn.reply(206, body, { 'content-range': range });
  const read = storage.read(trial.share(0), { offset: 10, length: 4 }, newCall());
  await expect(read).rejects.toThrow(/makes no sense/);
});

test('a name that would change the path is never sent', async () => {
  await expect(storage.list('../version', newCall())).rejects.toThrow(/storage index/);
  await expect(storage.abort(trial.share('0/..'), newCall())).rejects.toThrow(/share number/);
  expect(standIn.connections).toBe(0);
});

test('requests never share a connection at once, so replies cannot change places', async () => {
  const waiting = [];
  standIn.answer = (response, { url }) => {
    const share = Number(/immutable\/a+([2-7])/.exec(url)[1]);
    if (waiting.push({ response, share }) < 6) return;
    expect(new Set(waiting.map((one) => one.response.socket)).size).toBe(6);
    for (const one of waiting.reverse()) one.response.end(Buffer.of(0xd9, 1, 2, 0x81, one.share));
  };
  const shares = [2, 3, 4, 5, 6, 7];
  const listings = shares.map((share) => storage.list('a'.repeat(25) + share, newCall()));
  expect((await Promise.all(listings)).flatMap((listing) => listing.shares)).toEqual(shares);
});

test('a stalled write holds up no other request', async () => {
  async function* stalled() {
    yield Buffer.alloc(1);
    await new Promise(() => undefined);
  }
  trial.append(0, 0, { body: stalled() }).catch(() => undefined);
  expect((await list()).shares).toEqual([]);
});

test('requests beyond the limit of connections wait their turn', async () => {
  await Promise.all(Array.from({ length: 40 }, () => list()));
  expect(standIn.connections).toBeLessThanOrEqual(32);
  expect(standIn.requests).toHaveLength(40);
});

test('a server is reached by name too', async () => {
  storage = tahoeServer({ url: standIn.url.replace('127.0.0.1', 'localhost') });
  expect((await list()).shares).toEqual([]);
});
