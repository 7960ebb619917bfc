import { createHash } from 'node:crypto';
import {
  type ConnectionOptions,
  createSecureContext,
  DEFAULT_CIPHERS,
  type SecureContext,
  type TLSSocket,
} from 'node:tls';
import { StorageError } from '../../storage-error.js';

/** AES-128 first: it costs both ends least, and is the strength of the shares themselves. */
const CIPHERS = `TLS_AES_128_GCM_SHA256:${DEFAULT_CIPHERS}`;

/** One serves all pinned connections. It has no authorities, which are slow to load. */
let sharedContext: SecureContext | undefined;

/** Names, dates and issuers count for nothing. No session is resumed, for that shows no key. */
export function pinnedOptions(): ConnectionOptions {
  sharedContext ??= createSecureContext({ ca: [], ciphers: CIPHERS });
  return { secureContext: sharedContext, rejectUnauthorized: false };
}

/** Whether the peer of a finished handshake has the public key with this SHA-256. */
export function hasKey(socket: TLSSocket, keyHash: Uint8Array): boolean {
  try {
    const key = socket.getPeerX509Certificate()?.publicKey;
    if (!key) return false;
    const subjectPublicKeyInfo = key.export({ type: 'spki', format: 'der' });
    return createHash('sha256').update(subjectPublicKeyInfo).digest().equals(keyHash);
  } catch {
    return false;
  }
}

export function wrongKey(): StorageError {
  return new StorageError(
    'permanent',
    "The server's key is not the one in its address, so nothing was sent to it. If the server " +
      'was replaced, get its new address from its operator.',
  );
}
