// Threads need compiled files, so these tests run dist/.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { releaseBuffer } from '../../../dist/src/base/release-buffer.js';

const near = (path) => new URL(path, import.meta.url);

test("a cipher's output is freed at once, and a view of other memory is left alone", () => {
  const own = new Uint8Array(65_536);
  const shared = new Uint8Array(65_537).subarray(1);
  [own, shared].forEach(releaseBuffer);
  expect(own.length).toBe(0);
  expect(shared.length).toBe(65_536);
});

test('a script with flags of its own encodes on threads, and exits without closing', async () => {
  const { convergence, vectors } = JSON.parse(
    readFileSync(near('../../../fixtures/chk-vectors.json'), 'utf8'),
  );
  const vector = vectors.find(({ size, total }) => size > 2 ** 21 && total === 8);
  const script = `
    import { createCipheriv, createHash } from 'node:crypto';
    import { systemClock } from './base/clock.js';
    import { geometryOf } from './format/geometry.js';
    import { Codec } from './transfer/codec.js';
    import { bytesSource } from './transfer/sources.js';

    let replies = 0;
    process.on('worker', (worker) => worker.on('message', () => replies++));
    const encoding = ${JSON.stringify(vector)};
    const zeros = Buffer.alloc(16);
    const content = createCipheriv('aes-128-ctr', zeros, zeros).update(Buffer.alloc(encoding.size));
    const source = bytesSource(content);
    const codec = new Codec({ clock: systemClock });
    const convergence = Buffer.from('${convergence}', 'hex');
    const derived = await codec.deriveKey({ source, encoding, convergence });
    const geometry = geometryOf(encoding);
    const checkpoints = { load: async () => [], save() {} };
    const encoder = codec.encodePlaintext({ ...derived, source, geometry, checkpoints });
    const hash = createHash('sha256');
    for (let share = 0; share < geometry.total; share++) {
      for await (const chunk of encoder.open(share, 0).read(geometry.shareBytes)) hash.update(chunk);
    }
    console.log(JSON.stringify({ sharesSha256: hash.digest('hex'), threaded: replies > 2 }));
  `;
  const { stdout } = await promisify(execFile)(
    process.execPath,
    ['--input-type=module', '-e', script],
    { cwd: near('../../../dist/src/'), timeout: 50_000 },
  );
  expect(JSON.parse(stdout)).toEqual({ sharesSha256: vector.sharesSha256, threaded: true });
});
