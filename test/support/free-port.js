import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';

const handedOut = new Set();

/**
 * A loopback port that nothing listens on. It lies below the range that the system gives to
 * outgoing connections, so none of those takes it while its server restarts.
 */
export async function freePort() {
  for (let attempt = 0; attempt < 1000; attempt++) {
    const port = randomInt(10_000, 32_000);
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
