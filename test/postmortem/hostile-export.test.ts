import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { describeReplay, replayExport, reportExport } from '../../src/postmortem/index.js';
import { replayText, seal, streamOf, unseal } from './exports.js';
import { HOSTILE, uploadTo } from './uploads.js';

const SEED = 4;
const INVALID = { code: 'INVALID_EXPORT' };

let text;
beforeAll(async () => {
  text = await (await uploadTo(['writable', 'write-fails', 'writable', 'writable'])).export();
});

/** Every place in a JSON value, as its parent and its key. */
function placesIn(value) {
  if (typeof value !== 'object' || value === null) return [];
  return Object.keys(value).flatMap((key) => [[value, key], ...placesIn(value[key])]);
}

test('any changed byte, and any cut, is refused', () =>
  fc.assert(
    fc.asyncProperty(
      fc.nat(text.length - 2),
      fc.integer({ min: 1, max: 255 }),
      async (at, bits) => {
        const bytes = Buffer.from(text);
        await expect(replayText(bytes.subarray(0, at))).rejects.toMatchObject(INVALID);
        bytes[at] ^= bits;
        fc.pre(bytes[at] !== 13);
        await expect(replayText(bytes)).rejects.toMatchObject(INVALID);
      },
    ),
    { seed: SEED, numRuns: 40 },
  ));

test('noise is refused', () =>
  fc.assert(
    fc.asyncProperty(fc.uint8Array({ maxLength: 300 }), fc.json(), async (noise, json) => {
      const header = text.slice(0, text.indexOf('\n') + 1);
      for (const content of [noise, json, header + json]) {
        await expect(replayText(content)).rejects.toMatchObject(INVALID);
      }
    }),
    { seed: SEED, numRuns: 40 },
  ));

test('with its chain mended, any value anywhere gives a result or a typed error', async () => {
  const value = fc.oneof(
    {
      weight: 4,
      arbitrary: fc.constantFrom(0, 1, 2, 3, 255, 256, -1, 2 ** 53 - 1, 8.64e15, 1e308),
    },
    fc.constantFrom(HOSTILE, '__proto__', '', 'a', 'b', 'resumed', 'pause', 'list', 'timeout'),
    fc.jsonValue({ maxDepth: 1 }),
  );
  const outcomes = new Set();
  const property = fc.asyncProperty(fc.nat(), fc.nat(), value, async (line, place, planted) => {
    const lines = unseal(text);
    // Most lines are writes, and the rarer kinds come first.
    const places = placesIn(lines[line % (line % 3 === 0 ? lines.length : 20)]);
    const [parent, key] = places[place % places.length];
    parent[key] = planted;
    const forged = seal(lines);
    const result = await replayText(forged).catch((error) => error);
    if (result instanceof Error) {
      expect(result).toMatchObject({ ...INVALID, message: expect.not.stringMatching(/\p{Cc}/u) });
      return void outcomes.add('refused');
    }
    outcomes.add(result.divergence?.kind ?? 'agreed');
    expect(describeReplay(result, { standing: true }).join('')).not.toMatch(/\p{Cc}/u);
    expect(await reportExport(streamOf(forged))).not.toContain('<img');
  });
  await fc.assert(property, { seed: SEED, numRuns: 150 });
  expect([...outcomes]).toEqual(expect.arrayContaining(['refused', 'agreed', 'event', 'input']));
});

test('an endless line is given up at 4 MiB', async () => {
  let bytes = 0;
  async function* endless() {
    for (;;) yield ((bytes += 65_536), Buffer.alloc(65_536, '['));
  }
  await expect(replayExport(endless())).rejects.toThrow(/longer than 4 MiB/);
  expect(bytes).toBeLessThan(4.1 * 2 ** 20);
});

test.each([
  ['257 shares', 1, (event) => (event.terms.total = 257)],
  ['1,025 servers', 2, (event) => (event.servers = Array(1025).fill(event.servers[0]))],
  ['a name of 1,025 characters', 2, (event) => (event.servers[0].id = 'x'.repeat(1025))],
  ['a text of 65,537 characters', 1, (event) => (event.label = 'x'.repeat(65_537))],
  ['a list of 16,385 items', 3, (event) => (event.requests = Array(16_385).fill(0))],
])('%s is above the limits', async (_, seq, change) => {
  const lines = unseal(text);
  change(lines[seq].event);
  await expect(replayText(seal(lines))).rejects.toMatchObject({ ...INVALID, line: seq + 1 });
});
