/*
 * Vitest's module runner transforms each source file, and evaluates it anew in every process, with a
 * getter behind every import. So the tests load a copy of src/ that has only lost its types, and
 * that Node runs by itself. The copy is made afresh for each run.
 */
import { mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const FOLDERS = ['src', 'migrations'];
/** Code that Node does not run, and the workers. Without them, their work is done in the caller's thread. */
const LEFT_OUT = /(-worker|\.as)\.ts$|\bpage[\\/]/;

/** The files that Vitest must leave to Node. */
export const NATIVE_FILES = [/\/\.cache\/stripped-/, /\/dist\/src\//];

let copy;

/** A Vite plugin that turns each import of a source file to its copy. */
export function strippedSource() {
  return {
    name: 'stripped source',
    enforce: 'pre',
    async resolveId(id, importer) {
      if (!importer || !id.startsWith('.')) return undefined;
      const path = relative(ROOT, resolve(dirname(importer), id));
      if (!FOLDERS.includes(path.split(sep)[0])) return undefined;
      copy ??= makeCopy();
      return join(await copy, path);
    },
  };
}

async function makeCopy() {
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  const dir = mkdtempSync(join(ROOT, '.cache', 'stripped-'));
  process.on('exit', () => rmSync(dir, { recursive: true, force: true }));
  await build({
    input: FOLDERS.flatMap(sourceFiles),
    platform: 'node',
    external: isPackage,
    treeshake: false,
    transform: { target: 'es2023' },
    // The source maps make a stack trace name the lines of src/.
    output: { dir, preserveModules: true, preserveModulesRoot: ROOT, sourcemap: true },
  });
  return dir;
}

/** The compiler's own helpers are not installed, so they go into the copy. */
function isPackage(id) {
  return !id.startsWith('.') && !isAbsolute(id) && !id.startsWith('@oxc-project/runtime');
}

function sourceFiles(folder) {
  return readdirSync(join(ROOT, folder), { recursive: true })
    .filter((path) => path.endsWith('.ts') && !LEFT_OUT.test(path))
    .map((path) => join(ROOT, folder, path));
}
