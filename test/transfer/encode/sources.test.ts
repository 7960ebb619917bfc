import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { bytesSource, openFileSource } from '../../../src/transfer/sources.js';
import { noise } from './encoding.js';

const folder = mkdtempSync(join(tmpdir(), 'waybill-sources-'));
afterAll(() => rmSync(folder, { recursive: true }));

const content = noise(1000);
writeFileSync(join(folder, 'file'), content);
symlinkSync('file', join(folder, 'link'));
symlinkSync('loop', join(folder, 'loop'));
execFileSync('mkfifo', [join(folder, 'pipe')]);

test.each([
  ['bytes', async () => bytesSource(content)],
  ['a file', () => openFileSource(join(folder, 'file'))],
  ['a link to a file', () => openFileSource(join(folder, 'link'))],
])('%s can be read anywhere, up to the end', async (_, open) => {
  const source = await open();
  const into = new Uint8Array(new SharedArrayBuffer(700)).subarray(100);
  expect(source.size).toBe(1000);
  expect(await source.read(into, 600)).toBe(400);
  expect(Buffer.from(into)).toEqual(Buffer.concat([content.subarray(600), Buffer.alloc(200)]));
  expect(await source.read(into, 1000)).toBe(0);
  await source.close?.();
});

test.each([
  ['missing', 'SOURCE_NOT_FOUND', 'no file'],
  ['file/below', 'SOURCE_NOT_FOUND', 'no file'],
  ['.', 'SOURCE_UNREADABLE', 'is a directory'],
  ['pipe', 'SOURCE_UNREADABLE', 'is a pipe'],
  ['loop', 'SOURCE_UNREADABLE', 'ELOOP'],
])('%s is refused with %s', async (name, code, phrase) => {
  const error = await openFileSource(join(folder, name)).catch((thrown) => thrown);
  expect(error.code).toBe(code);
  expect(error.message).toContain(phrase);
  expect(error.message).toContain(join(folder, name));
});
