import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { exitCodeOf } from '../src/cli/exit-codes.js';

const read = (path) => readFileSync(new URL(path, import.meta.url), 'utf8');

test('the manual has one row for each error code, with its exit code', () => {
  const [union] = /export type ErrorCode =[^;]+/.exec(read('../src/errors.ts'));
  const codes = union.match(/(?<=')[A-Z_]+(?=')/g);
  const rows = [...read('../docs/errors.md').matchAll(/^\| `([A-Z_]+)` +\| (\d+) +\| \S/gm)];

  expect(codes).toContain('INTERNAL');
  expect(rows.map(([, code, exit]) => `${code} ${exit}`).sort()).toEqual(
    codes.map((code) => `${code} ${exitCodeOf({ code })}`).sort(),
  );
});
