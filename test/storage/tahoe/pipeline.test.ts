import { encode, Tagged } from 'cborg';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { tahoeServer } from '../../../src/storage/tahoe/tahoe-server.js';
import { patient, ShareFixture } from '../../../src/testing/conformance/share-fixture.js';
import { eventually, sized } from '../folder/fixture.js';
import { startStandIn } from './stand-in.js';

const LETTERS = 'abcdefghijklmnopqrstuvwxyz';

let standIn, storage, held;
beforeEach(async () => {
  // A busy machine must not look like a silent server.
  vi.spyOn(performance, 'now').mockReturnValue(0);
  standIn = await startStandIn();
  storage = tahoeServer({ url: standIn.url });
  held = [];
  standIn.answer = (response, request) => held.push({ response, request });
});
afterEach(() => Promise.all([vi.restoreAllMocks(), storage.close(), standIn.stop()]));

/** The stand-in says that the file named by the nth letter has share n. */
const list = (n, call = patient()) =>
  storage.list(LETTERS[n].repeat(26), call).then(({ shares }) => shares);
function answer({ response, request }, headers = {}) {
  const share = LETTERS.indexOf(request.url.split('/')[4][0]);
  response.writeHead(200, headers).end(encode(new Tagged(258, [share])));
}
const arrived = (count) => eventually(() => held.length).toBe(count);
const faultOf = (request) => request.catch(({ fault }) => fault);

test('brief requests set out together on one connection, and each gets its own reply', async () => {
  const lists = [...LETTERS].map((_, n) => list(n));
  await arrived(26);
  held.toReversed().forEach((one) => answer(one));
  expect(await Promise.all(lists)).toEqual([...LETTERS].map((_, n) => [n]));
  expect(standIn.connections).toBe(1);
});

test('a request that is given up shifts no reply, and none queues behind it', async () => {
  const [unsent, sent] = [new AbortController(), new AbortController()];
  const lists = [list(0), faultOf(list(1, unsent)), faultOf(list(2, sent)), list(3)];
  unsent.abort();
  await arrived(3);
  sent.abort();
  const later = list(4);
  await arrived(4);
  answer(held[3]);
  expect(await later).toEqual([4]);
  held.slice(0, 3).forEach((one) => answer(one));
  expect(await Promise.all(lists)).toEqual([[0], 'transient', 'transient', [3]]);
  expect(standIn.requests).toHaveLength(4);
});

test('a connection whose requests are all given up is closed', async () => {
  const caller = new AbortController();
  const lists = [list(0, caller), list(1, caller)].map(faultOf);
  await arrived(2);
  caller.abort();
  await Promise.all(lists);
  await eventually(() => held[0].response.destroyed).toBe(true);
});

test('a break fails the requests that have no reply, and none is sent again', async () => {
  const lists = [list(0), faultOf(list(1)), faultOf(list(2))];
  await arrived(3);
  answer(held[0]);
  await lists[0];
  held[1].response.destroy();
  expect(await Promise.all(lists)).toEqual([[0], 'transient', 'transient']);
  standIn.answer = (response, request) => answer({ response, request });
  expect(await list(3)).toEqual([3]);
  expect(standIn.requests).toHaveLength(4);
});

test('a server that hangs up on a queue is given none again', async () => {
  standIn.answer = (response, request) => answer({ response, request }, { connection: 'close' });
  expect(await Promise.all([list(0), faultOf(list(1))])).toEqual([[0], 'transient']);
  expect(await Promise.all([list(2), list(3), list(4)])).toEqual([[2], [3], [4]]);
});

test('nothing queues on a connection that has long been silent', async () => {
  void faultOf(list(0));
  await arrived(1);
  performance.now.mockReturnValue(1001);
  const later = list(1);
  await arrived(2);
  answer(held[1]);
  expect(await later).toEqual([1]);
});

test('each reply ahead of a request counts as its progress', async () => {
  const onProgress = vi.fn();
  const lists = [list(0), list(1), list(2, { ...patient(), onProgress })];
  await arrived(3);
  held.forEach((one) => answer(one));
  await Promise.all(lists);
  expect(onProgress).toHaveBeenCalledTimes(2);
});

test('a reply to no request is never taken for that of the next', async () => {
  const reply = 'HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n\xd9\x01\x02\x81\x09';
  standIn.answer = ({ socket }) => socket.write(reply + reply, 'latin1');
  expect(await list(0)).toEqual([9]);
  standIn.answer = (response, request) => answer({ response, request });
  expect(await list(1)).toEqual([1]);
  expect(standIn.connections).toBe(2);
});

test('a reply that ends with its connection is whole', async () => {
  standIn.answer = ({ socket }) =>
    socket.end('HTTP/1.1 200 OK\r\n\r\n\xd9\x01\x02\x81\x09', 'latin1');
  expect(await list(0)).toEqual([9]);
});

test.each([1000, 200_000])(
  'a stalled write of %i bytes holds up no other request',
  async (bytes) => {
    async function* stalled() {
      yield Buffer.alloc(500);
      await new Promise(() => undefined);
    }
    void faultOf(
      sized(new ShareFixture(storage, 'small'), bytes).append(0, 0, { body: stalled() }),
    );
    standIn.answer = (response, request) => answer({ response, request });
    expect(await list(1)).toEqual([1]);
  },
);

test('more long requests than connections wait their turn', async () => {
  const range = { offset: 0, length: 100_000 };
  const name = { storageIndex: 'a'.repeat(26), share: 0 };
  const reads = Array.from({ length: 40 }, () => storage.read(name, range, patient()));
  await arrived(32);
  standIn.reply(204);
  for (const { response } of held) response.writeHead(204).end();
  expect(await Promise.all(reads)).toHaveLength(40);
  expect(standIn.connections).toBe(32);
});

test('a server is reached by name too', async () => {
  standIn.answer = (response, request) => answer({ response, request });
  storage = tahoeServer({ url: standIn.url.replace('127.0.0.1', 'localhost') });
  expect(await list(5)).toEqual([5]);
  expect(standIn.requests[0].headers.host).toEqual([expect.stringMatching(/^localhost:\d+$/)]);
});
