import { createHash } from 'node:crypto';
import type { AgentOptions } from 'node:https';
import type { Socket } from 'node:net';
import { createSecureContext, DEFAULT_CIPHERS, type SecureContext, TLSSocket } from 'node:tls';

/** AES-128 first: it costs both ends least, and is the strength of the shares themselves. */
const CIPHERS = `TLS_AES_128_GCM_SHA256:${DEFAULT_CIPHERS}`;

/** One serves all pinned connections. It has no authorities, which are slow to load. */
let sharedContext: SecureContext | undefined;

/** Knows a server by its public key alone. Names, dates and issuers count for nothing. */
export class KeyPin {
  readonly #keyHash: Uint8Array;
  readonly #proven = new WeakSet<Socket>();

  constructor(keyHash: Uint8Array) {
    this.#keyHash = keyHash;
  }

  agentOptions(): AgentOptions {
    return {
      secureContext: (sharedContext ??= createSecureContext({ ca: [], ciphers: CIPHERS })),
      rejectUnauthorized: false,
      // A resumed session shows no certificate, so every connection gets a full handshake.
      maxCachedSessions: 0,
    };
  }

  /** Calls back with whether the peer has the key, once its handshake is done. */
  check(socket: Socket, verdict: (matches: boolean) => void): void {
    if (this.#proven.has(socket)) {
      verdict(true);
      return;
    }
    const judge = (): void => {
      if (socket instanceof TLSSocket && this.#matches(socket)) this.#proven.add(socket);
      verdict(this.#proven.has(socket));
    };
    // A connection that was made for a request given up meanwhile may be ready and yet unjudged.
    if (socket instanceof TLSSocket && socket.getFinished() && socket.getPeerFinished()) judge();
    else socket.once('secureConnect', judge);
  }

  #matches(socket: TLSSocket): boolean {
    try {
      const key = socket.getPeerX509Certificate()?.publicKey;
      if (!key) return false;
      const subjectPublicKeyInfo = key.export({ type: 'spki', format: 'der' });
      return createHash('sha256').update(subjectPublicKeyInfo).digest().equals(this.#keyHash);
    } catch {
      return false;
    }
  }
}
