import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { buffer } from 'node:stream/consumers';

export const SWISSNUM = 'kzx4hq7vnt2wmb6ydj3rfc5gplsaeu2o';

/** An HTTPS server on loopback that says what its `answer(response, request)` tells it to. */
export async function startStandIn() {
  const { keyHash, ...credentials } = newCredentials();
  const server = createServer(credentials, (request, response) => {
    const seen = { method: request.method, url: request.url, headers: request.headersDistinct };
    standIn.requests.push(seen);
    buffer(request).then(
      (body) => standIn.answer(response, Object.assign(seen, { body })),
      () => undefined,
    );
  });
  server.keepAliveTimeout = 0;
  server.on('connection', () => standIn.connections++);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const standIn = {
    url: `pb://${keyHash}@127.0.0.1:${server.address().port}/${SWISSNUM}#v=1`,
    requests: [],
    connections: 0,
    answer: (response) => response.end(),
    reply(status, body, headers = {}) {
      standIn.answer = (response) => response.writeHead(status, headers).end(body);
    },
    changeKey: () => server.setSecureContext(newCredentials()),
    stop() {
      server.closeAllConnections();
      return once(server.close(), 'close');
    },
  };
  return standIn;
}

/** A key, and a self-signed certificate for it that expired in 2001. Node cannot make one. */
function newCredentials() {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const keyInfo = publicKey.export({ type: 'spki', format: 'der' });
  const ed25519 = der(0x30, der(0x06, [43, 101, 112]));
  const name = der(0x30, der(0x31, der(0x30, der(0x06, [85, 4, 3]), der(0x0c, 'stand-in'))));
  const validity = der(0x30, der(0x17, '000101000000Z'), der(0x17, '010101000000Z'));
  const claims = der(0x30, der(0x02, [1]), ed25519, name, validity, name, keyInfo);
  const signed = der(0x30, claims, ed25519, der(0x03, [0], sign(null, claims, privateKey)));
  return {
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
    cert: `-----BEGIN CERTIFICATE-----\n${signed.toString('base64')}\n-----END CERTIFICATE-----\n`,
    keyHash: createHash('sha256').update(keyInfo).digest('base64url'),
  };
}

/** A DER value of under 256 bytes. */
function der(tag, ...parts) {
  const content = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.from([tag, ...(content.length < 128 ? [] : [0x81]), content.length, ...content]);
}
