import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { resolveHome } from '../../src/config/home-paths.js';
import { parseDuration, parseRate, parseSize } from '../../src/config/quantities.js';
import { checkShares, completeShares } from '../../src/config/shares.js';

afterEach(() => vi.unstubAllEnvs());

test('sizes, rates and durations are read as people type them', () => {
  for (const text of [
    '2MiB',
    '2 MB',
    '2m',
    '2Mi',
    ' 2\u00a0mib ',
    '２M',
    '2048k',
    '2097152 bytes',
  ]) {
    expect(parseSize(text), text).toBe(2_097_152);
  }
  expect(['1.5GiB', '.5k', '0', '7B'].map(parseSize)).toEqual([1_610_612_736, 512, 0, 7]);
  expect(['2MiB/s', '2m', '500 kB / sec', '20Mbit/s', '8 kbps'].map(parseRate)).toEqual([
    2_097_152, 2_097_152, 512_000, 2_500_000, 1000,
  ]);
  expect(['15s', '30d', '1h 30m', '1.5 Hours', '250ms', '0'].map(parseDuration)).toEqual([
    15_000, 2_592_000_000, 5_400_000, 5_400_000, 250, 0,
  ]);
});

test.each([
  [parseSize, ['', '-1', '1,5M', '1.024', '1e6', '2X', 'MiB', '9999999T', '2MiB/s']],
  [parseRate, ['0', '2Mb/s', '2MBps', '2MiB/min', 'fast']],
  [parseDuration, ['', '15', '-1s', '1h30', '3 months', 's', '1s!']],
])('%o refuses what is malformed or ambiguous', (parse, texts) => {
  for (const text of texts) {
    expect(() => parse(text), text).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
  }
});

test('any text gives a whole number or a typed error', () => {
  const piece = fc.constantFrom(...'0 1 99999 . , - e k Mi B bit /s s d ms'.split(' '), ' ');
  const text = fc.oneof(fc.string({ unit: piece }), fc.string({ unit: 'binary' }));
  const parser = fc.constantFrom(parseSize, parseRate, parseDuration);
  const property = fc.property(parser, text, (parse, given) => {
    let value;
    try {
      value = parse(given);
    } catch (error) {
      return error.code === 'INVALID_ARGUMENT';
    }
    return Number.isSafeInteger(value) && value >= 0;
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('impossible shares are refused, and unwise ones warned of', () => {
  const check = (needed, happy, total) => checkShares({ needed, happy, total });
  expect(check(3, 7, 10)).toEqual([]);
  expect(check(1, 1, 1)).toEqual([]);
  expect(check(256, 256, 256)).toEqual([]);
  expect(check(3, 2, 10)).toEqual([expect.stringContaining('"happy" (2) is below "needed" (3)')]);
  for (const numbers of ['4 3 3', '3 11 10', '0 1 1', '1 0 1', '1 1 257', '1.5 2 2', 'x 1 1']) {
    expect(() => check(...numbers.split(' ').map(Number)), numbers).toThrow(
      expect.objectContaining({ code: 'INVALID_CONFIG' }),
    );
  }
});

test('the default of happy suits needed and total', () => {
  const happy = (needed, total) => completeShares({ needed, total }).happy;
  expect(completeShares()).toEqual({ needed: 3, happy: 7, total: 10 });
  expect(happy(1, 1)).toBe(1);
  expect(happy(2, 4)).toBe(3);
  expect(happy(3, 6)).toBe(5);
  expect(happy(6, 6)).toBe(6);
  expect(happy(9, 20)).toBe(9);
});

test("the home is the one given, else the environment's, else the platform's", () => {
  vi.stubEnv('WAYBILL_HOME', '~/mine');
  expect(resolveHome('here')).toBe(resolve('here'));
  expect(resolveHome('~someone')).toBe(resolve('~someone'));
  expect(resolveHome()).toBe(join(homedir(), 'mine'));
  expect(() => resolveHome('')).toThrow(/empty/);
  vi.stubEnv('WAYBILL_HOME', '');
  vi.stubEnv('XDG_DATA_HOME', 'relative');
  const place = process.platform === 'darwin' ? 'Library/Application Support' : '.local/share';
  expect(resolveHome()).toBe(join(homedir(), place, 'waybill'));
});
