import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';

/** Suites that run side by side each get a range, so that two cannot choose the same port. */
const [FIRST_PORT, LAST_PORT] = (process.env.TEST_PORTS ?? '10000-31999').split('-').map(Number);
const handedOut = new Set();

/**
 * A loopback port that nothing listens on. It lies below the range that the system gives to
 * outgoing connections, so none of those takes it while its server restarts.
 */
export async function freePort() {
  for (let attempt = 0; attempt < 1000; attempt++) {
    const port = randomInt(FIRST_PORT, LAST_PORT + 1);
    if (handedOut.has(port)) continue;
    handedOut.add(port);
    if (await canListen(port)) return port;
  }
  throw new Error('No loopback port is free.');
}

function canListen(port) {
  return new Promise((resolve) => {
    const server = createServer().once('error', () => resolve(false));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });
}
