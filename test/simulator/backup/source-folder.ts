import { mkdirSync, mkdtempSync, realpathSync, rmSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { content } from '../../support/simulated-fixture.js';
import { FileSystemShim } from '../synchronous-fs.js';

/** A scratch folder with the files to back up. Their times are those of the virtual clock. */
export class SourceFolder {
  root = mkdtempSync(join(realpathSync(tmpdir()), 'waybill-simulator-'));
  /** The content of each file, by its path below the root. */
  files = new Map();
  /** Every path that has ever been in the folder, directories and the root (`.`) included. */
  pastPaths = new Set(['.']);
  #shim = FileSystemShim.open();
  #clock;

  constructor(clock) {
    this.#clock = clock;
  }

  /** Writes a file, or removes it if the edit has no `size`. A path has at most one directory. */
  apply({ path, size, contentSeed }) {
    const location = join(this.root, path);
    const touch = (target) => this.#shim.setTime(target, this.#clock.now());
    if (size === undefined) {
      if (this.files.delete(path)) unlinkSync(location);
      return;
    }
    if (!this.pastPaths.has(dirname(path))) mkdirSync(dirname(location));
    this.pastPaths.add(path).add(dirname(path));
    this.files.set(path, content(size, contentSeed));
    writeFileSync(location, this.files.get(path));
    for (const target of new Set([location, dirname(location), this.root])) touch(target);
  }

  remove() {
    this.#shim.close();
    rmSync(this.root, { recursive: true });
  }
}
