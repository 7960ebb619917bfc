/**
 * A TCP proxy on loopback that stands for a network link, and counts what crosses it.
 *
 *     const proxy = await startProxy({ port: server.port, roundTripMs: 50 });
 *     const storage = tahoeServer({ url: server.nurlVia(proxy.port) });
 *
 * Options
 *   port             the loopback port to forward to
 *   roundTripMs      added delay, half of it each way, and one round trip to connect. It does not
 *                    limit bandwidth
 *   bytesPerSecond   a limit each way, shared by all connections
 *   link             another proxy's `link`, to share its delay and limit in place of the two above
 *
 * proxy
 *   port             where it listens
 *   bytesUp          bytes delivered to the server, TLS and headers included; bytesDown likewise
 *   connections      how many it has accepted
 *   link             { roundTripMs, bytesPerSecond }, which may be changed at any time
 *   cut()            breaks the open connections, losing what is on its way
 *   stop()
 */
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

const MAX_IN_FLIGHT_BYTES = 64 * 2 ** 20;
/** On a limited link, bytes cross in packets of this much time, and a few may queue. */
const PACKET_MS = 10;
const QUEUED_PACKETS = 8;

export async function startProxy({ port, roundTripMs = 0, bytesPerSecond = Infinity, link }) {
  const sockets = new Set();
  const listener = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const server = connect({ host: '127.0.0.1', port, allowHalfOpen: true, noDelay: true });
    proxy.connections += 1;
    for (const socket of [client, server]) {
      sockets.add(socket);
      socket.on('close', () => sockets.delete(socket)).on('error', () => undefined);
    }
    const connectedAt = performance.now() + proxy.link.roundTripMs;
    forward(client, server, proxy, 'bytesUp', connectedAt);
    forward(server, client, proxy, 'bytesDown', connectedAt);
  });
  const proxy = {
    bytesUp: 0,
    bytesDown: 0,
    connections: 0,
    link: link ?? { roundTripMs, bytesPerSecond, freeAt: { bytesUp: 0, bytesDown: 0 } },
    cut: () => sockets.forEach((socket) => socket.destroy()),
    async stop() {
      proxy.cut();
      await new Promise((resolve) => listener.close(resolve));
    },
  };
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  proxy.port = listener.address().port;
  return proxy;
}

/** Carries one direction of a connection. Its end and its breaking take their turn after the bytes. */
function forward(from, to, proxy, way, connectedAt) {
  const { link } = proxy;
  const queue = [];
  let queuedBytes = 0;
  let timer;

  const enqueue = (length, arrive) => {
    const now = performance.now();
    link.freeAt[way] = Math.max(now, link.freeAt[way]) + (1000 * length) / link.bytesPerSecond;
    const dueAt = Math.max(connectedAt, link.freeAt[way]) + link.roundTripMs / 2;
    queue.push({ dueAt, length, arrive });
    queuedBytes += length;
  };
  const deliver = () => {
    clearTimeout(timer);
    if (to.destroyed) return;
    while (queue.length > 0 && queue[0].dueAt <= performance.now()) {
      const { length, arrive } = queue.shift();
      queuedBytes -= length;
      proxy[way] += length;
      arrive();
    }
    if (queue.length > 0) timer = setTimeout(deliver, queue[0].dueAt - performance.now());
    const windowMs = link.roundTripMs / 2 + QUEUED_PACKETS * PACKET_MS;
    const windowBytes = Math.min(MAX_IN_FLIGHT_BYTES, (link.bytesPerSecond * windowMs) / 1000);
    if (queuedBytes > windowBytes || to.writableNeedDrain) from.pause();
    else from.resume();
  };

  from.on('data', (chunk) => {
    const packetBytes = Math.min(chunk.length, Math.ceil((link.bytesPerSecond * PACKET_MS) / 1000));
    for (let at = 0; at < chunk.length; at += packetBytes) {
      const packet = chunk.subarray(at, at + packetBytes);
      enqueue(packet.length, () => to.write(packet));
    }
    deliver();
  });
  from.on('end', () => {
    enqueue(0, () => to.end());
    deliver();
  });
  from.on('close', () => {
    enqueue(0, () => to.destroySoon());
    deliver();
  });
  to.on('drain', deliver).on('close', () => clearTimeout(timer));
}
