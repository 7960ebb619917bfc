import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { DIRECTORY_LIMITS, packDirectory, unpackDirectory } from '../../src/format/directory.js';
import { damaged, thrownBy } from './damage.js';
import samples from './tahoe-samples.json';

const stock = Buffer.from(samples.directory, 'base64');
const entry = (name, metadata = {}) => ({ name, cap: 'URI:LIT:', metadata });
const framed = (text) => `${text.length}:${text},`;
const raw = (...entries) =>
  Buffer.from(entries.map((fields) => framed(fields.map(framed).join(''))).join(''), 'latin1');
const nested = (depth) => `${'{"a":'.repeat(depth)}0${'}'.repeat(depth)}`;

describe('a directory', () => {
  it('made by stock Tahoe is read', () => {
    expect(unpackDirectory(stock)).toEqual([
      { name: 'caf\u00e9\n', cap: samples.files[0].cap, metadata: { mtime: 1.5, note: 'é' } },
      { name: '\uff5e', cap: 'URI:DIR2-LIT:', metadata: {} },
      { name: '😀', cap: 'URI:LIT:nbuq', metadata: {} },
    ]);
  });

  it('is packed as stock Tahoe packs it, in order of code point', () => {
    const [, tilde, emoji] = unpackDirectory(stock);
    const packed = packDirectory([emoji, tilde]);
    expect(packed).toEqual(stock.subarray(-packed.length));
    expect(unpackDirectory(packDirectory([]))).toEqual([]);
  });

  it('has its names packed in NFC, and otherwise untouched', () => {
    const names = ['\ufeffmark', '..', 'a/b', 'e\u0301'];
    const read = unpackDirectory(packDirectory(names.map((name) => entry(name))));
    expect(read.map(({ name }) => name)).toEqual(['..', 'a/b', '\u00e9', '\ufeffmark']);
  });

  it.each([
    ['names equal in NFC', [entry('e\u0301'), entry('\u00e9')]],
    ['half a surrogate pair', [entry('\ud83d')]],
    ['a long name', [entry('n'.repeat(DIRECTORY_LIMITS.nameBytes + 1))]],
    ['long metadata', [entry('a', { a: 'm'.repeat(DIRECTORY_LIMITS.metadataBytes) })]],
    ['deep metadata', [entry('a', JSON.parse(nested(33)))]],
    ['too many values', [entry('a', { a: new Array(4000).fill(new Array(2500).fill(0)) })]],
    ['too many entries', new Array(DIRECTORY_LIMITS.entries + 1)],
  ])('is not packed with %s', (what, entries) => {
    const error = thrownBy(() => packDirectory(entries));
    expect(error.code).toBe('INVALID_DIRECTORY');
    if (what === 'too many values') expect(error.message).toContain('values in its metadata');
  });

  it.each([
    ['a repeated name', raw(['a', 'URI:LIT:', '', '{}'], ['a', 'URI:LIT:', '', '{}'])],
    ['a name that is not UTF-8', raw(['\xff', 'URI:LIT:', '', '{}'])],
    ['a write cap', raw(['a', 'URI:LIT:', 'URI:SSK:', '{}'])],
    ['a missing field', raw(['a', 'URI:LIT:', ''])],
    ['metadata that is a list', raw(['a', 'URI:LIT:', '', '[]'])],
    ['metadata that is not JSON', raw(['a', 'URI:LIT:', '', 'URI:CHK:'])],
    ['deep metadata', raw(['a', 'URI:LIT:', '', nested(10_000)])],
    ['a length beyond its end', Buffer.from('999999999999999:a,')],
  ])('is not read with %s', (_, bytes) => {
    const error = thrownBy(() => unpackDirectory(bytes));
    expect(error.code).toBe('INVALID_DIRECTORY');
    expect(error.message).not.toContain('URI:');
  });

  it('parses or gives a typed error when damaged', () => {
    const property = fc.property(damaged(stock), (bytes) => {
      const error = thrownBy(() => unpackDirectory(bytes));
      return !error || error.code === 'INVALID_DIRECTORY';
    });
    fc.assert(property, { seed: 3, numRuns: 1000 });
  });
});
