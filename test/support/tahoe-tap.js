/**
 * Stands before a server of tahoe-grid.js, with that server's own key, and records the HTTP that
 * it passes on.
 *
 *     const tap = await startTap(server);
 *     const storage = tahoeServer({ url: tap.nurl });
 *
 * tap
 *   port, nurl
 *   exchanges    one for each request, in order: { method, path, range, bodyBytes, status }.
 *                bodyBytes counts what has arrived so far. status is the server's, `broken` if
 *                the server's connection failed, and undefined until then or if the client left
 *   onChange     a function of yours, called with an exchange as it begins, grows and ends
 *   openSockets  how many connections clients have. A dead client's bytes arrive until it is 0
 *   stop()
 */
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { Agent, createServer, request } from 'node:https';
import { join } from 'node:path';

export async function startTap({ nodeDir, port, nurl }) {
  const pem = await readFile(join(nodeDir, 'private', 'node.pem'));
  const agent = new Agent({ keepAlive: true, timeout: 30_000, rejectUnauthorized: false });
  const listener = createServer(
    { key: pem, cert: pem, requestTimeout: 0 },
    (incoming, response) => {
      const { method, url: path, rawHeaders: headers } = incoming;
      const range = incoming.headers['content-range'] ?? incoming.headers.range;
      const exchange = { method, path, range, bodyBytes: 0, status: undefined };
      const note = (news) => tap.onChange(Object.assign(exchange, news));
      tap.exchanges.push(exchange);
      note({});

      const outgoing = request({ host: '127.0.0.1', port, agent, method, path, headers });
      outgoing.on('response', (reply) => {
        note({ status: reply.statusCode });
        reply.on('error', () => response.destroy());
        reply.pipe(response.writeHead(reply.statusCode, reply.rawHeaders));
      });
      outgoing.on('error', () => {
        if (!response.destroyed) note({ status: exchange.status ?? 'broken' });
        response.destroy();
      });
      incoming.on('data', (chunk) => note({ bodyBytes: exchange.bodyBytes + chunk.length }));
      incoming.pipe(outgoing);
      // A request that arrived whole goes on to the server, as it would without a tap.
      incoming.on('error', () => incoming.readableEnded || outgoing.destroy());
    },
  );
  listener.keepAliveTimeout = 0;
  listener.on('connection', (socket) => {
    tap.openSockets += 1;
    socket.on('close', () => (tap.openSockets -= 1));
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');

  const tap = {
    port: listener.address().port,
    nurl: nurl.replace(`:${port}/`, `:${listener.address().port}/`),
    exchanges: [],
    openSockets: 0,
    onChange: () => undefined,
    async stop() {
      listener.closeAllConnections();
      agent.destroy();
      await once(listener.close(), 'close');
    },
  };
  return tap;
}
