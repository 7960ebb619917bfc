import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { StorageError, type StorageFault } from '../../storage/storage-error.js';
import type {
  Appended,
  ByteRange,
  Call,
  Grant,
  PartialShare,
  Probe,
  ServerSecrets,
  StorageServer,
  Write,
} from '../../storage/storage-server.js';

const SMALL_SHARE_BYTES = 3001;
const FREE_WRITE_BYTES = 70_001;
const CHUNK_BYTES = 30_011;
const MAX_SHARE_BYTES = 2 ** 30;
const BASE32 = 'abcdefghijklmnopqrstuvwxyz234567';

/** Makes a `Call` whose signal never aborts. */
export const newCall = (): Call => ({ signal: new AbortController().signal });

/** Sends one uploader's requests to one server, for a file with a new random storage index. */
export class ShareFixture {
  readonly shareBytes: number;
  /** The writes that make up a share: one if it is small, three if it is large. */
  readonly writes: readonly [ByteRange, ...ByteRange[]];

  constructor(
    readonly server: StorageServer,
    readonly size: 'small' | 'large',
    readonly storageIndex = newStorageIndex(),
    readonly secrets = newSecrets(),
  ) {
    this.shareBytes = size === 'small' ? SMALL_SHARE_BYTES : threeWriteShareBytes(server);
    this.writes = writesFrom(server, this.shareBytes, 0);
  }

  /** A fixture for another home that uploads the same file. */
  otherUploader(): ShareFixture {
    return new ShareFixture(this.server, this.size, this.storageIndex);
  }

  /** A fixture for the same uploader on another connection. */
  onConnection(server: StorageServer): ShareFixture {
    return new ShareFixture(server, this.size, this.storageIndex, this.secrets);
  }

  share(share: number): PartialShare {
    const { storageIndex, shareBytes, secrets } = this;
    return { storageIndex, share, shareBytes, secrets };
  }

  content(share: number): Buffer {
    const pattern = createHash('shake256', { outputLength: 65_521 })
      .update(`${this.storageIndex}/${share}`)
      .digest();
    return Buffer.alloc(this.shareBytes, pattern).fill(0, 0, 1);
  }

  range(step: number): ByteRange {
    const range = this.writes[step];
    assert.ok(range, `a ${this.size} share has no write ${step}`);
    return range;
  }

  write(share: number, { offset, length }: ByteRange): Write {
    const body = reusedChunks(this.content(share).subarray(offset, offset + length));
    return { offset, length, body, pace: (wanted) => Promise.resolve(wanted) };
  }

  allocate(...shares: number[]): Promise<Grant> {
    const { storageIndex, shareBytes, secrets } = this;
    return this.server.allocate({ storageIndex, shares, shareBytes, secrets }, newCall());
  }

  async list(): Promise<readonly number[]> {
    return (await this.server.list(this.storageIndex, newCall())).shares;
  }

  async probe(share: number): Promise<Probe> {
    const { found, offset } = await this.server.probe(this.share(share), newCall());
    return { found, offset };
  }

  async abort(share: number): Promise<boolean> {
    return (await this.server.abort(this.share(share), newCall())).released;
  }

  /** Sends one of `writes`, with any part of it replaced. */
  async append(
    share: number,
    step: number,
    changes: Partial<Write> = {},
    call = newCall(),
  ): Promise<Appended['outcome']> {
    const write = { ...this.write(share, this.range(step)), ...changes };
    return (await this.server.append(this.share(share), write, call)).outcome;
  }

  /** Allocates a share, and sends its first `steps` writes. */
  async begin(share: number, steps: number): Promise<void> {
    assert.deepEqual((await this.allocate(share)).allocated, [share]);
    for (let step = 0; step < steps; step++) {
      const last = step === this.writes.length - 1;
      assert.equal(await this.append(share, step), last ? 'complete' : 'partial');
    }
  }

  store(share: number): Promise<void> {
    return this.begin(share, this.writes.length);
  }

  /** Does what a resumed upload does: asks how far the share got, and sends the rest. */
  async finish(share: number): Promise<void> {
    const probe = await this.probe(share);
    if (probe.found !== 'ours') assert.deepEqual((await this.allocate(share)).allocated, [share]);
    for (const { offset, length } of writesFrom(this.server, this.shareBytes, probe.offset)) {
      const outcome = await this.append(share, 0, this.write(share, { offset, length }));
      assert.equal(outcome, offset + length === this.shareBytes ? 'complete' : 'partial');
    }
    await this.assertStored(share);
  }

  async read(share: number, offset: number, length: number): Promise<Uint8Array> {
    return (await this.server.read(this.share(share), { offset, length }, newCall())).bytes;
  }

  async assertStored(share: number): Promise<void> {
    assert.ok((await this.list()).includes(share), `share ${share} is not listed`);
    const bytes = await this.read(share, 0, this.shareBytes + 100);
    assert.equal(bytes.length, this.shareBytes);
    assert.ok(this.content(share).equals(bytes), `share ${share} came back with other bytes`);
  }

  /** Checks that a request fails with a `StorageError` of this kind that holds no secret. */
  async assertFails(request: Promise<unknown>, fault: StorageFault): Promise<void> {
    await assert.rejects(request, (error) => {
      assert.ok(error instanceof StorageError, `not a StorageError: ${String(error)}`);
      assert.equal(error.fault, fault);
      const { upload, leaseRenew, leaseCancel } = this.secrets;
      for (const secret of [upload, leaseRenew, leaseCancel]) {
        for (const encoding of ['hex', 'base64', 'base64url'] as const) {
          const spelled = Buffer.from(secret).toString(encoding);
          assert.ok(!error.message.includes(spelled), 'an error holds a secret');
        }
      }
      return true;
    });
  }
}

/** Yields bytes through one buffer, and overwrites it as soon as the next chunk is asked for. */
export async function* reusedChunks(bytes: Uint8Array): AsyncGenerator<Uint8Array> {
  const buffer = new Uint8Array(CHUNK_BYTES);
  for (let offset = 0; offset < bytes.length; offset += CHUNK_BYTES) {
    const chunk = bytes.subarray(offset, offset + CHUNK_BYTES);
    buffer.set(chunk);
    yield await Promise.resolve(buffer.subarray(0, chunk.length));
    buffer.fill(0xee);
  }
}

/** The writes that take a share from an offset to its end. */
function writesFrom(
  server: StorageServer,
  shareBytes: number,
  offset: number,
): [ByteRange, ...ByteRange[]] {
  const wanted = server.traits.fixedWriteBytes?.(shareBytes, offset) ?? FREE_WRITE_BYTES;
  const length = Math.min(wanted, shareBytes - offset);
  const later = offset + length < shareBytes ? writesFrom(server, shareBytes, offset + length) : [];
  return [{ offset, length }, ...later];
}

/**
 * Finds a share size that takes three writes. It iterates, since write size may grow with share
 * size.
 */
function threeWriteShareBytes(server: StorageServer): number {
  let shareBytes = SMALL_SHARE_BYTES;
  while (writesFrom(server, shareBytes, 0).length < 3) {
    shareBytes = 2 * (server.traits.fixedWriteBytes?.(shareBytes, 0) ?? FREE_WRITE_BYTES) + 1237;
    assert.ok(shareBytes <= MAX_SHARE_BYTES, 'no share up to 1 GiB takes three writes');
  }
  return shareBytes;
}

/** A random storage index, so that the suite can run again on a server that kept its shares. */
function newStorageIndex(): string {
  // The last character carries three bits only, and a Tahoe server checks that.
  return [...randomBytes(25)].map((byte) => BASE32.charAt(byte % 32)).join('') + 'a';
}

function newSecrets(): ServerSecrets {
  return { upload: randomBytes(32), leaseRenew: randomBytes(32), leaseCancel: randomBytes(32) };
}
