import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { toBase32 } from '../../src/format/base32.js';
import { formatCap, parseCap } from '../../src/format/cap.js';
import { packDirectory } from '../../src/format/directory.js';
import { encryptMember } from '../../src/format/pack.js';
import { putTree, walkTree } from '../../src/tree/index.js';
import { unpackListing } from '../../src/tree/read/listing.js';
import { collect, RealTimeFixture, rejection } from '../support/real-time-fixture.js';
import { content } from '../support/simulated-fixture.js';

/** A text with up to three edits. */
const damaged = (text) =>
  fc
    .array(fc.tuple(fc.nat(text.length), fc.nat(2), fc.stringMatching(/^[a-z0-9:,\- ]{0,2}$/)), {
      minLength: 1,
      maxLength: 3,
    })
    .map((edits) =>
      edits.reduce((all, [at, cut, put]) => all.slice(0, at) + put + all.slice(at + cut), text),
    );

async function storedTree() {
  const fixture = new RealTimeFixture();
  for (const [seed, path] of ['a', 'b', 'c/d'].entries()) {
    fixture.write(`in/${path}`, content(300, seed));
  }
  const waybill = await fixture.open();
  const { cap } = await putTree(waybill, fixture.at('in'), { pack: true });
  return { waybill, cap, entries: await collect(walkTree(waybill, cap)) };
}

test('a damaged member cap gives the right bytes or a typed error that holds no part of it', async () => {
  const { waybill, entries } = await storedTree();
  const { cap } = entries.find(({ path }) => path === 'b');
  expect(formatCap(parseCap(cap))).toBe(cap);
  const codes = new Set();
  const property = fc.asyncProperty(damaged(cap), async (text) => {
    const outcome = await (async () => buffer(waybill.getStream(text)))().catch((error) => error);
    if (Buffer.isBuffer(outcome)) return void expect(outcome).toEqual(Buffer.from(content(300, 1)));
    codes.add(outcome.code);
    expect(outcome.message).not.toContain(cap.split(':')[2].slice(4, 20));
  });
  await fc.assert(property, { seed: 15, numRuns: 400 });
  expect(codes).toEqual(new Set(['INVALID_CAP', 'UNRECOVERABLE']));
});

test('a damaged packed directory gives entries or INVALID_DIRECTORY', async () => {
  const { waybill, cap } = await storedTree();
  const text = (await buffer(waybill.getStream(cap))).toString();
  const packCap = formatCap(parseCap(cap).pack);
  expect(text).toMatch(/URI:DIR2-PACK:\w+:0:\d+,/);
  const outcomes = new Set();
  const property = fc.property(damaged(text), (bytes) => {
    try {
      for (const { entry, error } of unpackListing(Buffer.from(bytes), packCap).children) {
        expect(entry.type === 'unknown').toBe(error !== null);
        outcomes.add(error?.code ?? 'entry');
      }
    } catch (error) {
      expect(error).toMatchObject({ code: 'INVALID_DIRECTORY' });
      outcomes.add(error.code);
    }
  });
  fc.assert(property, { seed: 15, numRuns: 3000 });
  expect(outcomes).toEqual(new Set(['entry', 'INVALID_CAP', 'INVALID_DIRECTORY']));
});

test('a packed directory that lists itself is refused at the limit of depth', async () => {
  const waybill = await new RealTimeFixture().open();
  const key = Buffer.alloc(16, 1);
  const listing = (size) =>
    packDirectory([
      { name: 'again', cap: `URI:DIR2-PACK:${toBase32(key)}:0:${size}`, metadata: {} },
    ]);
  const size = listing(99).length;
  const { cap } = await (
    await waybill.put({ bytes: Buffer.concat(encryptMember(key, listing(size))) })
  ).result;
  const root = cap.replace('URI:CHK', `URI:DIR2-PACK:${toBase32(key)}:0:${size}`);

  const error = await rejection(collect(walkTree(waybill, root)), 'INVALID_DIRECTORY');

  expect(error.message).toMatch(/256 levels/);
});
