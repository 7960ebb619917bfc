import { execFile } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { installTahoePython } from './tahoe-install.js';

const GENERATOR = fileURLToPath(new URL('make-chk-vectors.py', import.meta.url));

/** Has Tahoe-LAFS make 120 vectors, and gives them as JSON. */
export async function makeChkVectors() {
  const python = await installTahoePython();
  const { stdout } = await promisify(execFile)(python, [GENERATOR, '--wide']);
  return stdout;
}

/** Writes them to the file that CHK_VECTORS names. */
export async function saveChkVectors() {
  await writeFile(process.env.CHK_VECTORS, await makeChkVectors());
}
