import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { toBase32 } from '../../src/format/base32.js';
import { formatCap, parseCap } from '../../src/format/cap.js';
import { packDirectory } from '../../src/format/directory.js';
import { encryptMember, formatMemberTag } from '../../src/format/pack.js';
import { walkTree } from '../../src/tree/index.js';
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

const KEY = Buffer.alloc(16, 1);
const MEMBER_BYTES = 300;
const MEMBER = content(MEMBER_BYTES, 1);

/**
 * Stores a pack of two members, and gives the cap of the second. It is not made from files, because
 * their times and owners would change the input of the properties from run to run.
 */
async function storedPack() {
  const waybill = await new RealTimeFixture().open();
  const first = Buffer.concat(encryptMember(Buffer.alloc(16, 2), content(MEMBER_BYTES, 2)));
  const second = Buffer.concat(encryptMember(KEY, MEMBER));
  const upload = await waybill.put({ bytes: Buffer.concat([first, second]) });
  const { cap: packCap } = await upload.result;
  const cap = packCap.replace(
    'URI:CHK',
    `URI:PACK:${toBase32(KEY)}:${first.length}:${MEMBER_BYTES}`,
  );
  return { waybill, cap, packCap };
}

/** A packed tree's root: two files in another pack, and a directory in the root's own pack. */
function packedDirectory(memberCap) {
  const mtime = 1_700_000_000.123456;
  const parent = { mtime, st_mode: 0o40755, st_uid: 1000, st_gid: 1000 };
  const file = { mtime, st_mode: 0o100644 };
  const tag = formatMemberTag(encryptMember(KEY, MEMBER)[1]);
  const directoryCap = `URI:DIR2-PACK:${toBase32(KEY)}:0:237`;
  const bytes = packDirectory([
    { name: 'a', cap: memberCap, metadata: { ...file, waybill: { parent, tag } } },
    { name: 'b', cap: memberCap, metadata: { ...file, waybill: { tag } } },
    { name: 'c', cap: directoryCap, metadata: { mtime, st_mode: 0o40755 } },
  ]);
  return Buffer.from(bytes).toString();
}

test('a damaged member cap gives the right bytes or a typed error that holds no part of it', async () => {
  const { waybill, cap } = await storedPack();
  expect(await buffer(waybill.getStream(cap))).toEqual(MEMBER);
  expect(formatCap(parseCap(cap))).toBe(cap);
  const codes = new Set();
  const property = fc.asyncProperty(damaged(cap), async (text) => {
    const outcome = await (async () => buffer(waybill.getStream(text)))().catch((error) => error);
    if (Buffer.isBuffer(outcome)) return void expect(outcome).toEqual(MEMBER);
    codes.add(outcome.code);
    expect(outcome.message).not.toContain(cap.split(':')[2].slice(4, 20));
  });
  await fc.assert(property, { seed: 15, numRuns: 400 });
  expect(codes).toEqual(new Set(['INVALID_CAP', 'UNRECOVERABLE']));
});

test('a damaged packed directory gives entries or typed errors', async () => {
  const { cap, packCap } = await storedPack();
  const text = packedDirectory(cap);
  // This damage leaves the cap of a mutable directory, which is valid but unsupported.
  const mutable = text.replace('DIR2-PACK', 'DIR2:PACK');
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
  fc.assert(property, { seed: 15, numRuns: 3000, examples: [[mutable]] });
  expect(outcomes).toEqual(new Set(['entry', 'INVALID_CAP', 'INVALID_DIRECTORY', 'UNSUPPORTED']));
});

test('a packed directory that lists itself is refused at the limit of depth', async () => {
  const waybill = await new RealTimeFixture().open();
  const listing = (size) =>
    packDirectory([
      { name: 'again', cap: `URI:DIR2-PACK:${toBase32(KEY)}:0:${size}`, metadata: {} },
    ]);
  const size = listing(99).length;
  const { cap } = await (
    await waybill.put({ bytes: Buffer.concat(encryptMember(KEY, listing(size))) })
  ).result;
  const root = cap.replace('URI:CHK', `URI:DIR2-PACK:${toBase32(KEY)}:0:${size}`);

  const error = await rejection(collect(walkTree(waybill, root)), 'INVALID_DIRECTORY');

  expect(error.message).toMatch(/256 levels/);
});
