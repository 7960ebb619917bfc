import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { NO_ATTRIBUTES } from '../../src/output/file-attributes.js';
import { keepFile, readAt, writeFileResumably } from '../../src/output/resumable-file.js';
import { Leftovers } from '../../src/output/temporary-files.js';
import { MIB, noise } from '../transfer/encode/encoding.js';

const BYTES = noise(2 * MIB);
const BLOCK_BYTES = MIB / 4;

/** The content BYTES, which is verified a block at a time. Its source breaks at `failAt`. */
function contentOf({ failAt = Infinity, isResumable = true } = {}) {
  const offsets = [];
  return {
    offsets,
    size: BYTES.length,
    isResumableAfter: () => isResumable,
    async *read(offset) {
      offsets.push(offset);
      for (let at = offset; at < BYTES.length; at += BLOCK_BYTES) {
        if (at >= failAt) throw new Error('broken');
        yield BYTES.subarray(at, at + BLOCK_BYTES);
      }
    },
    async verifiedBytes(file) {
      for (let at = 0; at < BYTES.length; at += BLOCK_BYTES) {
        const block = await readAt(file, Buffer.alloc(BLOCK_BYTES), at);
        if (!block.equals(BYTES.subarray(at, at + BLOCK_BYTES))) return at;
      }
      return BYTES.length;
    },
  };
}

/** A path in a scratch folder, and the means to restore a file to it. */
function target() {
  const folder = fs.mkdtempSync(join(tmpdir(), 'waybill-output-'));
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  const path = Buffer.from(join(folder, 'file'));
  const names = () => fs.readdirSync(folder);
  const write = (content, leftover) =>
    writeFileResumably(path, content, {
      attributes: NO_ATTRIBUTES,
      creationMode: 0o600,
      processTag: 'test',
      leftover,
    });
  async function leaveProgress() {
    await expect(write(contentOf({ failAt: 1.5 * MIB }))).rejects.toThrow('broken');
    const processes = { self: 'test', stateOf: () => 'running' };
    return new Leftovers(Buffer.from(folder), names(), processes).largestFor(path);
  }
  return { path, names, write, leaveProgress };
}

test('a write that fails leaves the old file, and the next goes on from its progress', async () => {
  const { path, names, write, leaveProgress } = target();
  fs.writeFileSync(path, 'old');
  const leftover = await leaveProgress();
  expect(fs.readFileSync(path, 'utf8')).toBe('old');
  const content = contentOf();

  expect(await write(content, leftover)).toEqual({ keptBytes: 1.5 * MIB, refused: [] });

  expect(content.offsets).toEqual([1.5 * MIB]);
  expect(fs.readFileSync(path)).toEqual(BYTES);
  expect(names()).toEqual(['file']);
});

test.each([
  ['less than 1 MiB of progress', { failAt: MIB - BLOCK_BYTES }],
  ['an error that would come again', { failAt: 1.5 * MIB, isResumable: false }],
])('a write that stops with %s leaves nothing', async (_, failure) => {
  const { names, write } = target();
  await expect(write(contentOf(failure))).rejects.toThrow('broken');
  expect(names()).toEqual([]);
});

test('only the verified start of a leftover is kept', async () => {
  const { path, write, leaveProgress } = target();
  const leftover = await leaveProgress();
  const damaged = fs.readFileSync(leftover.path);
  damaged[BLOCK_BYTES + 1] ^= 1;
  fs.writeFileSync(leftover.path, damaged);

  expect(await write(contentOf(), leftover)).toMatchObject({ keptBytes: BLOCK_BYTES });
  expect(fs.readFileSync(path)).toEqual(BYTES);
});

test('the file of a restore that still runs is copied, and left as it is', async () => {
  const { path, write, leaveProgress } = target();
  const leftover = { ...(await leaveProgress()), state: 'running' };

  expect(await write(contentOf(), leftover)).toMatchObject({ keptBytes: 1.5 * MIB });

  expect(fs.readFileSync(path)).toEqual(BYTES);
  expect(fs.readFileSync(leftover.path)).toEqual(BYTES.subarray(0, 1.5 * MIB));
});

test('a file is kept only if it has the content, and is no symbolic link', async () => {
  const { path } = target();
  const keep = (kept) => keepFile(kept, contentOf(), NO_ATTRIBUTES, { mayHaveLinks: false });
  const link = Buffer.from(`${path}.link`);
  fs.symlinkSync(path, link);
  expect(await keep(path)).toBeUndefined();

  fs.writeFileSync(path, noise(BYTES.length, 1));
  expect(await keep(path)).toBeUndefined();

  fs.writeFileSync(path, BYTES);
  expect(await keep(path)).toEqual({ keptBytes: BYTES.length, refused: [] });
  expect(await keep(link)).toBeUndefined();
});
