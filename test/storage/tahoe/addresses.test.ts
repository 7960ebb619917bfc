import { once } from 'node:events';
import { createServer } from 'node:net';
import { encode } from 'cborg';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { tahoeServer } from '../../../src/storage/tahoe/tahoe-server.js';
import { newCall, ShareFixture } from '../../../src/testing/conformance/share-fixture.js';
import { freePort } from '../../support/free-port.js';
import { startProxy } from '../../support/proxy.js';
import { startStandIn, SWISSNUM } from './stand-in.js';

const NO_SHARES = Buffer.from('d9010280', 'hex');
const INDEX = 'a'.repeat(26);

let standIn;
beforeEach(async () => {
  standIn = await stopped(startStandIn());
  standIn.reply(200, NO_SHARES);
});

const portOf = ({ url }) => Number(/:(\d+)\//.exec(url)[1]);

function connectTo(...ports) {
  const hints = ports.map((port) => `127.0.0.1:${port}`).join(',');
  const storage = tahoeServer({ url: standIn.url.replace(/@[^/]*/, `@${hints}`) });
  onTestFinished(() => storage.close());
  return { storage, list: (call = newCall()) => storage.list(INDEX, call) };
}

async function stopped(starting) {
  const server = await starting;
  onTestFinished(() => server.stop());
  return server;
}

/** It accepts connections, and never answers. */
async function silentPort() {
  const sockets = new Set();
  const server = createServer((socket) => {
    sockets.add(socket);
    socket.on('error', () => undefined).on('close', () => sockets.delete(socket));
    socket.resume();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { port: server.address().port, sockets };
}

test('addresses that refuse, hang or have another key cost no request, and hear none', async () => {
  const stranger = await stopped(startStandIn());
  const silent = await silentPort();
  const { list } = connectTo(await freePort(), silent.port, portOf(stranger), portOf(standIn));
  await Promise.all([list(), list()]);
  await list();
  expect(standIn.requests.length).toBe(3);
  expect(stranger.requests.length).toBe(0);
  // One handshake chose the address, and two connections carried the requests.
  expect(standIn.connections).toBe(3);
  await expect.poll(() => silent.sockets.size).toBe(0);
});

/** Two ways to the server, of which the first has been chosen. */
async function twoRoutes() {
  const near = await stopped(startProxy({ port: portOf(standIn) }));
  const far = await stopped(startProxy({ port: portOf(standIn), roundTripMs: 600_000 }));
  const { list } = connectTo(far.port, near.port);
  await list();
  far.link.roundTripMs = 0;
  return { near, far, list };
}

test('when the address in use breaks, that request fails and the next takes another', async () => {
  const { near, list } = await twoRoutes();
  await near.stop();
  await expect(list()).rejects.toMatchObject({ fault: 'transient' });
  expect((await list()).shares).toEqual([]);
  expect(standIn.requests).toHaveLength(2);
});

test('an address that falls silent is left once a caller has given up on it', async () => {
  const { near, far, list } = await twoRoutes();
  near.link.roundTripMs = 600_000;
  const caller = new AbortController();
  const listing = list(caller);
  const later = performance.now() + 15_000;
  const clock = vi.spyOn(performance, 'now').mockReturnValue(later);
  caller.abort();
  await expect(listing).rejects.toThrow(/abandoned/);
  clock.mockRestore();
  expect((await list()).shares).toEqual([]);
  expect(far.bytesDown).toBeGreaterThan(0);
});

test('if no address answers, the error names each, and is permanent only for wrong keys', async () => {
  const closed = await freePort();
  const stranger = await stopped(startStandIn());
  const error = await connectTo(closed, portOf(stranger))
    .list()
    .catch((thrown) => thrown);
  expect(error.fault).toBe('transient');
  expect(error.message).toContain(
    `:${closed} (ECONNREFUSED), 127.0.0.1:${portOf(stranger)} (another key)`,
  );
  expect(error.message).not.toContain(SWISSNUM);
  standIn.changeKey();
  await expect(connectTo(portOf(standIn), portOf(stranger)).list()).rejects.toMatchObject({
    fault: 'permanent',
  });
});

test('handshakes end when their caller gives up, or the back end is closed', async () => {
  const first = await silentPort();
  const second = await silentPort();
  const open = () =>
    expect.poll(() => first.sockets.size + second.sockets.size, { timeout: 30_000 });
  const { storage, list } = connectTo(first.port, second.port);
  const caller = new AbortController();
  for (const [call, stop, words] of [
    [caller, () => caller.abort(), /abandoned/],
    [newCall(), () => storage.close(), /closed/],
  ]) {
    const listing = list(call);
    await open().toBe(2);
    void stop();
    await expect(listing).rejects.toThrow(words);
    await open().toBe(0);
  }
});

test.each([
  [0, 'full', /no room to record a new lease/],
  [1e9, 'transient', /refused to renew a lease \(HTTP 500\)/],
])('a lease refused by a server with %i bytes free is a %s fault', async (room, fault, words) => {
  const limits = { 'available-space': room, 'maximum-immutable-share-size': room };
  const keyed = (fields) =>
    new Map(Object.entries(fields).map(([key, value]) => [Buffer.from(key), value]));
  const version = encode(
    keyed({ 'http://allmydata.org/tahoe/protocols/storage/v1': keyed(limits) }),
  );
  standIn.answer = (response, { url }) =>
    url.endsWith('/version') ? response.end(version) : response.writeHead(500).end();
  const { storage } = connectTo(portOf(standIn));
  const { secrets } = new ShareFixture(storage, 'small');
  await expect(storage.renew(INDEX, secrets, newCall())).rejects.toMatchObject({
    fault,
    httpStatus: 500,
    message: expect.stringMatching(words),
  });
});
