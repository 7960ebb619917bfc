import { describe, expect, test } from 'vitest';
import { Codec } from '../../../src/transfer/codec.js';
import { collect, countingSource, KIB, MIB, noise, prepare, readShares } from './encoding.js';
import { VirtualClock } from '../../support/virtual-clock.js';

/** Runs a scenario in virtual time, where a deadlock is an error, and checks that no timer is left. */
async function simulate(seed, scenario) {
  const clock = new VirtualClock(seed, 0);
  const codec = new Codec({ clock, threads: false });
  await clock.run(scenario(codec, clock));
  await codec.close();
  expect(clock.pendingTimers).toBe(0);
}

/** A file, and its shares as read in the plain way that the vectors check. */
async function withShares(codec, content, parameters) {
  const file = await prepare(codec, content, parameters);
  const encoder = codec.encodePlaintext(file);
  const shares = await readShares(encoder, file.geometry);
  const hash = await encoder.finish();
  await encoder.close();
  return { file, shares, hash };
}

test.each([1, 2, 3, 4])('cursors give the right bytes under random schedule %i', (seed) =>
  simulate(seed, async (codec, clock) => {
    const below = (limit) => Math.floor(clock.random() * limit);
    const needed = 1 + (seed % 4);
    const parameters = { needed, total: needed + 2, segmentSize: [MIB, 5000, 300 * KIB][seed % 3] };
    const content = noise(MIB + below(3 * MIB), seed);
    const { file, shares, hash } = await withShares(codec, content, parameters);
    const { total, shareBytes } = file.geometry;

    const source = {
      size: content.length,
      async read(into, position) {
        await clock.sleep(below(5));
        return file.source.read(into.subarray(0, 1 + below(2 * MIB)), position);
      },
    };
    const encoder = codec.encodePlaintext({ ...file, source });
    const abandoned = [];
    const roam = async () => {
      await clock.sleep(below(2) * below(300));
      const share = below(total);
      let offset = [0, below(40), below(shareBytes), shareBytes - below(900)][below(4)];
      const cursor = encoder.open(share, offset);
      const slownessMs = [0, 10, 5000][below(3)];
      while (offset < shareBytes) {
        const end = Math.min(shareBytes, offset + below([30, 64 * KIB, 2 * MIB][below(3)]));
        for await (const chunk of cursor.read(end - offset)) {
          const expected = shares[share].subarray(offset, (offset += chunk.length));
          await clock.sleep(below(slownessMs));
          expect(expected.equals(chunk)).toBe(true);
          if (below(20) > 0) continue;
          abandoned.push({ chunk, expected });
          return below(2) === 0 ? cursor.close() : undefined;
        }
        expect(offset).toBe(end);
      }
      cursor.close();
    };
    const finishing = clock.sleep(below(500)).then(() => encoder.finish());
    await Promise.all(Array.from({ length: 12 }, roam));
    expect(await finishing).toEqual(hash);
    for (const { chunk, expected } of abandoned) expect(expected.equals(chunk)).toBe(true);
  }),
);

describe('with memory short', () => {
  const content = noise(12 * MIB);
  const parameters = { needed: 2, total: 3, segmentSize: MIB };

  /** Sends each share at its own pace, while idle encoders keep this one's window small. */
  async function send(codec, clock, msPerChunk) {
    const file = await prepare(codec, content, parameters);
    for (let other = 0; other < 15; other++) codec.encodePlaintext(file);
    const encoder = codec.encodePlaintext(file);
    const positions = msPerChunk.map(() => 0);
    let widestGap = 0;
    const sending = msPerChunk.map(async (delay, share) => {
      const cursor = encoder.open(share, 0);
      for await (const chunk of cursor.read(file.geometry.shareBytes)) {
        positions[share] += chunk.length;
        widestGap = Math.max(widestGap, Math.max(...positions) - Math.min(...positions));
        await delay();
      }
      return clock.now();
    });
    return { file, encoder, sending, widestGap: () => widestGap };
  }

  test.each([10, 2000])('cursors of about %i ms a chunk stay on one pass', (ms) =>
    simulate(1, async (codec, clock) => {
      const paces = [1, 1.2, 1.5].map((factor) => () => clock.sleep(ms * factor));
      const { file, sending, widestGap } = await send(codec, clock, paces);
      await Promise.all(sending);
      expect(widestGap()).toBeLessThan(3 * file.geometry.blockBytes);
      expect(file.source.bytesRead).toBe(content.length);
    }),
  );

  test('a hung cursor and a crawling one delay the rest only briefly', () =>
    simulate(1, async (codec, clock) => {
      const paces = [() => clock.sleep(10), () => new Promise(() => {}), () => clock.sleep(10_000)];
      const { sending } = await send(codec, clock, paces);
      expect(await sending[0]).toBeLessThan(1000);
      expect(await sending[2]).toBeGreaterThan(100_000);
    }));

  test('encoders that need more than all of it take turns', () =>
    simulate(1, async (codec, clock) => {
      const large = { needed: 2, total: 3, segmentSize: 11 * MIB };
      const { file, shares } = await withShares(codec, content, large);
      const source = countingSource(content);
      const sent = Array.from({ length: 5 }, async () => {
        const cursor = codec.encodePlaintext({ ...file, source }).open(2, 0);
        let offset = 0;
        for await (const chunk of cursor.read(file.geometry.shareBytes)) {
          await clock.sleep(5);
          expect(shares[2].subarray(offset, (offset += chunk.length)).equals(chunk)).toBe(true);
        }
      });
      await Promise.all(sent);
      expect(source.bytesRead).toBe(5 * content.length);
    }));
});

describe('one small file', () => {
  const withEncoder = (scenario) =>
    simulate(1, async (codec, clock) => {
      const parameters = { needed: 2, total: 3, segmentSize: 1000 };
      const { file, shares, hash } = await withShares(codec, noise(5000), parameters);
      await scenario({ encoder: codec.encodePlaintext(file), codec, clock, file, shares, hash });
    });

  test('a chunk on loan when its cursor closes is never used again', () =>
    withEncoder(async ({ encoder, file, shares }) => {
      const cursor = encoder.open(0, 100);
      const chunks = cursor.read(1000)[Symbol.asyncIterator]();
      const { value } = await chunks.next();
      cursor.close();
      await expect(chunks.next()).rejects.toMatchObject({ code: 'CLOSED' });
      await readShares(encoder, file.geometry);
      expect(Buffer.from(value)).toEqual(shares[0].subarray(100, 1100));
    }));

  test.each(['cursor', 'encoder', 'codec'])(
    'closing the %s fails a read of a stuck source',
    (what) =>
      withEncoder(async ({ codec, clock, file }) => {
        const source = { size: 5000, read: () => new Promise(() => {}) };
        const encoder = codec.encodePlaintext({ ...file, source });
        const cursor = encoder.open(0, 0);
        const reading = collect(cursor.read(100));
        await clock.sleep(1);
        void { cursor, encoder, codec }[what].close();
        await expect(reading).rejects.toMatchObject({ code: 'CLOSED' });
      }),
  );

  test('ranges outside a share are refused', () =>
    withEncoder(async ({ encoder, file: { geometry } }) => {
      const refusal = { code: 'INVALID_ARGUMENT' };
      expect(() => encoder.open(3, 0)).toThrow(expect.objectContaining(refusal));
      expect(() => encoder.open(0, -1)).toThrow(expect.objectContaining(refusal));
      const overlong = encoder.open(0, 1).read(geometry.shareBytes);
      await expect(collect(overlong)).rejects.toMatchObject(refusal);
    }));
});
