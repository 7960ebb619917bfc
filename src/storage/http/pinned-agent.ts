import { createHash } from 'node:crypto';
import https from 'node:https';
import { isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect, createSecureContext, DEFAULT_CIPHERS, TLSSocket } from 'node:tls';
import type { SecureContext } from 'node:tls';
import { unlessAborted } from '../../base/cancel-scope.js';
import { StorageError } from '../storage-error.js';
import { ADDRESS_ATTEMPT_TIMEOUT_MS, brokenConnection } from './http-message.js';

/** AES-128 comes first: it costs both ends least, and is the strength of the shares themselves. */
const CIPHERS = `TLS_AES_128_GCM_SHA256:${DEFAULT_CIPHERS}`;

/** All pinned connections share it. It has no certificate authorities, which are slow to load. */
let sharedContext: SecureContext | undefined;

/**
 * An agent that trusts one public key, whatever the certificate's name, dates and issuer. It resumes
 * no TLS session, because a resumed session shows no key. Send nothing on one of its sockets before
 * `verifyKey` has passed.
 */
export class PinnedAgent extends https.Agent {
  readonly #keyHash: Uint8Array;
  readonly #verified = new WeakSet<Duplex>();

  /** `keyHash` is the SHA-256 of the certificate's SubjectPublicKeyInfo. */
  constructor(options: https.AgentOptions, keyHash: Uint8Array) {
    super({
      ...options,
      secureContext: pinnedContext(),
      rejectUnauthorized: false,
      maxCachedSessions: 0,
    });
    this.#keyHash = keyHash;
  }

  /** Calls back once the handshake is over, with an error if the server has another key. */
  verifyKey(socket: Duplex, done: (error?: StorageError) => void): void {
    const check = (): void => {
      if (socket instanceof TLSSocket && hasKey(socket, this.#keyHash)) this.#verified.add(socket);
      done(this.#verified.has(socket) ? undefined : wrongKey());
    };
    if (this.#verified.has(socket)) done();
    else if (socket instanceof TLSSocket && !socket.getPeerFinished()) {
      socket.once('secureConnect', check);
    } else check();
  }
}

/** Shakes hands with an address, and sends nothing. It rejects unless the key is the given one. */
export async function checkKeyAt(
  { host, port }: { readonly host: string; readonly port: number },
  keyHash: Uint8Array,
  signal: AbortSignal,
): Promise<void> {
  signal.throwIfAborted();
  const options = {
    host,
    port,
    servername: isIP(host) ? undefined : host,
    secureContext: pinnedContext(),
    rejectUnauthorized: false,
    autoSelectFamilyAttemptTimeout: ADDRESS_ATTEMPT_TIMEOUT_MS,
  };
  const socket = connect(options);
  const handshake = new Promise((resolve, reject) => {
    socket
      .on('secureConnect', resolve)
      .on('error', (error) => reject(brokenConnection(host, error)));
  });
  try {
    await unlessAborted(handshake, signal);
    if (!hasKey(socket, keyHash)) throw wrongKey();
  } finally {
    socket.destroy();
  }
}

function pinnedContext(): SecureContext {
  return (sharedContext ??= createSecureContext({ ca: [], ciphers: CIPHERS }));
}

function hasKey(socket: TLSSocket, keyHash: Uint8Array): boolean {
  try {
    const key = socket.getPeerX509Certificate()?.publicKey;
    if (!key) return false;
    const subjectPublicKeyInfo = key.export({ type: 'spki', format: 'der' });
    return createHash('sha256').update(subjectPublicKeyInfo).digest().equals(keyHash);
  } catch {
    return false;
  }
}

function wrongKey(): StorageError {
  return new StorageError(
    'permanent',
    "The server's key is not the one in its address, so nothing was sent to it. If the server " +
      'was replaced, get its new address from its operator.',
  );
}
