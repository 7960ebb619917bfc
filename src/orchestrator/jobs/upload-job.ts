import { unlessAborted } from '../../base/cancel-scope.js';
import { ignoreError } from '../../base/ignore-error.js';
import type { Json } from '../../base/json.js';
import { invariant, WaybillError } from '../../errors.js';
import {
  formatCap,
  LITERAL_MAX_BYTES,
  verifyCapOf,
  type ChkCap,
  type VerifyCap,
} from '../../format/cap.js';
import { geometryOf, type Geometry } from '../../format/geometry.js';
import { storageIndexOf } from '../../format/hashes.js';
import type { UploadSecrets } from '../../journal/journal.js';
import type { Terms } from '../../machine/events.js';
import type { ByteSource } from '../../transfer/byte-source.js';
import type { DerivedKey } from '../../transfer/encode/derive-key.js';
import { readExactly } from '../../transfer/encode/read-exactly.js';
import type { Checkpoints, ShareEncoder } from '../../transfer/share-encoder.js';
import type { Services } from '../services.js';
import type { Job, JobHost, Preparation } from './job.js';
import { keyProviderFor } from './key-provider.js';

export interface UploadJobOptions {
  readonly terms: Terms;
  /** What an earlier process learnt, if any did. */
  readonly size: number | null;
  readonly secrets: UploadSecrets;
  readonly metadata: Json;
  readonly checkpoints: Checkpoints;
  open(): Promise<ByteSource>;
}

interface KeyedSource {
  readonly source: ByteSource;
  readonly geometry: Geometry;
  readonly key: Uint8Array;
  readonly fingerprints: Uint8Array;
}

/** Makes shares from plaintext. */
export class UploadJob implements Job {
  readonly #services: Services;
  readonly #options: UploadJobOptions;
  #source: Promise<ByteSource> | undefined;
  #keyed: KeyedSource | undefined;
  #encoder: ShareEncoder | undefined;

  constructor(services: Services, options: UploadJobOptions) {
    this.#services = services;
    this.#options = options;
  }

  async prepare(host: JobHost): Promise<Preparation> {
    const { terms, secrets } = this.#options;
    this.#source = this.#options.open();
    const source = await this.#source;
    const { size } = source;
    if (size !== (this.#options.size ?? size)) throw changed();
    if (size <= LITERAL_MAX_BYTES) {
      const cap = formatCap({ kind: 'LIT', data: await readWhole(source) });
      return { size, storageIndex: null, shareBytes: 0, secrets: { cap } };
    }

    const { needed, total, segmentSize } = terms;
    const geometry = geometryOf({ size, needed, total, segmentSize });
    await host.admit(size);
    const known = secrets.key && secrets.fingerprints;
    const { key, fingerprints } = await this.#findKey(source, geometry, host);
    this.#keyed = { source, geometry, key, fingerprints };
    return {
      size,
      storageIndex: storageIndexOf(key),
      shareBytes: geometry.shareBytes,
      ...(!known && { secrets: { key, fingerprints } }),
    };
  }

  encoder(): ShareEncoder {
    invariant(this.#keyed, 'the key to be known before shares are made');
    const { checkpoints } = this.#options;
    return (this.#encoder ??= this.#services.codec.encodePlaintext({
      checkpoints,
      ...this.#keyed,
    }));
  }

  async verifyCap(): Promise<VerifyCap> {
    return verifyCapOf(await this.#cap());
  }

  async finishEncoding(): Promise<UploadSecrets> {
    const cap = await this.#cap();
    return { cap: formatCap(cap), verifyCap: formatCap(verifyCapOf(cap)) };
  }

  async #findKey(source: ByteSource, geometry: Geometry, host: JobHost): Promise<DerivedKey> {
    const { terms, secrets, metadata } = this.#options;
    const provider = keyProviderFor(this.#services.keyProviders, metadata);
    const storedBytes = geometry.shareBytes * geometry.total;
    if (secrets.key && secrets.fingerprints) {
      if (provider) await unlessAborted(provider.reclaim(secrets.key), host.signal);
      return { key: secrets.key, fingerprints: secrets.fingerprints };
    }
    const { needed, total, segmentSize } = terms;
    const derived = await this.#services.codec.deriveKey({
      source,
      encoding: { needed, total, segmentSize },
      convergence: (provider ?? this.#services.secrets()).convergence,
      signal: host.signal,
      onProgress: (bytes) => host.onRead(bytes, geometry.size),
    });
    if (!provider) return derived;
    return {
      ...derived,
      key: await unlessAborted(provider.claim(derived.key, storedBytes), host.signal),
    };
  }

  async #cap(): Promise<ChkCap> {
    const extensionHash = await this.encoder().finish();
    invariant(this.#keyed, 'the key to be known before the cap');
    const { key, geometry } = this.#keyed;
    const { needed, total, size } = geometry;
    return { kind: 'CHK', key, extensionHash, needed, total, size };
  }

  async close(): Promise<void> {
    await this.#encoder?.close();
    // Not awaited: a source on a hung mount must not hold up a pause. Closing loses no data.
    this.#source?.then((source) => source.close?.()).catch(ignoreError);
  }
}

async function readWhole(source: ByteSource): Promise<Uint8Array> {
  const bytes = new Uint8Array(source.size);
  await readExactly(source, bytes, 0);
  return bytes;
}

function changed(): WaybillError {
  return new WaybillError(
    'SOURCE_CHANGED',
    'The size of the source changed after its upload began. Put it again to store the new content.',
  );
}
