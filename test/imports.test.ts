import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';

/** The files that a file imports or re-exports from. Type-only and dynamic imports count too. */
function importsOf(path, text) {
  return ts
    .preProcessFile(text)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => join(dirname(path), fileName).replace(/\.js$/, '.ts'));
}

/** At least one cycle from each group of files that import each other. */
function findCycles(sources) {
  const cycles = [];
  const visited = new Set();
  const visit = (path, trail) => {
    if (trail.includes(path)) cycles.push([...trail.slice(trail.indexOf(path)), path].join(' → '));
    if (visited.has(path) || !sources.has(path)) return;
    visited.add(path);
    for (const next of importsOf(path, sources.get(path))) visit(next, [...trail, path]);
  };
  for (const path of sources.keys()) visit(path, []);
  return cycles;
}

test('no file of src/ imports itself through other files', () => {
  const paths = readdirSync('src', { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join('src', name));
  expect(paths).toContain(join('src', 'index.ts'));
  expect(findCycles(new Map(paths.map((path) => [path, readFileSync(path, 'utf8')])))).toEqual([]);
});

test('a cycle is found through type-only imports, re-exports and dynamic imports', () => {
  const sources = new Map([
    ['a.ts', "import type { B } from './b.js';"],
    ['b.ts', "export { c } from './c.js';"],
    ['c.ts', "await import('./a.js');"],
    ['d.ts', "import './a.js';"],
  ]);
  expect(findCycles(sources)).toEqual(['a.ts → b.ts → c.ts → a.ts']);
});
