import fs from 'node:fs';
import { systemCodeOf } from '../../errors.js';
import { NO_DIRECTORY_SYNC } from '../../base/fs.js';
import { offline, classifyError } from './disk-errors.js';
import { fileNames, type FolderAddress } from './disk.js';
import { INCOMING } from './partial-name.js';
import type { DiskCalls, Step } from './script.js';

/** The way to a folder's files for a thread that may block. */
export class BlockingDisk implements DiskCalls {
  readonly #address: FolderAddress;
  /** How each call that steps can share came out in this round. */
  readonly #shared = new Map<string, () => readonly string[]>();

  constructor(address: FolderAddress) {
    this.#address = address;
  }

  /** The steps that follow were all asked for before now, so those that are alike share a call. */
  beginRound(): void {
    this.#shared.clear();
  }

  take(step: Step): unknown {
    try {
      return step(this);
    } catch (error) {
      throw classifyError(this.#address.root, error);
    }
  }

  checkMarker(): void {
    this.#once('marker', () => {
      try {
        fs.accessSync(this.#at(this.#address.marker));
      } catch (cause) {
        throw offline(this.#address.root, cause);
      }
    });
  }

  filesIn(path: string): string[] {
    const directory = this.#at(path);
    // Most are missing, and an exception costs more than a look.
    if (!fs.statSync(directory, { throwIfNoEntry: false })) return [];
    return fileNames(
      tolerating(() => fs.readdirSync(directory, { withFileTypes: true }), 'ENOENT') ?? [],
    );
  }

  incoming(): readonly string[] {
    return this.#once('incoming', () => this.filesIn(INCOMING));
  }

  makeDirectory(path: string): boolean {
    return findsItsPath(() => tolerating(() => fs.mkdirSync(this.#at(path)), 'EEXIST'));
  }

  syncDirectory(path: string): void {
    this.#once(`sync ${path}`, () => {
      const descriptor = tolerating(() => fs.openSync(this.#at(path), 'r'), ...NO_DIRECTORY_SYNC);
      if (descriptor === undefined) return;
      try {
        tolerating(() => fs.fsyncSync(descriptor), ...NO_DIRECTORY_SYNC);
      } finally {
        fs.closeSync(descriptor);
      }
    });
  }

  open(path: string, flags: 'wx' | 'r+'): number | undefined {
    return tolerating(() => fs.openSync(this.#at(path), flags), 'ENOENT');
  }

  write(descriptor: number, bytes: Uint8Array, position: number): number {
    return fs.writeSync(descriptor, bytes, 0, bytes.length, position);
  }

  syncFile(descriptor: number): void {
    fs.fdatasyncSync(descriptor);
  }

  close(descriptor: number): void {
    fs.closeSync(descriptor);
  }

  move(from: string, to: string): boolean {
    return findsItsPath(() => fs.renameSync(this.#at(from), this.#at(to)));
  }

  #at(path: string): string {
    return `${this.#address.root}/${path}`;
  }

  /** A failure is shared too: a sync reports one only once. */
  #once(name: string, call: () => readonly string[] | undefined): readonly string[] {
    let outcome = this.#shared.get(name);
    if (!outcome) {
      try {
        const names = call() ?? [];
        outcome = () => names;
      } catch (error) {
        outcome = () => {
          throw error;
        };
      }
      this.#shared.set(name, outcome);
    }
    return outcome();
  }
}

function tolerating<T>(call: () => T, ...codes: string[]): T | undefined {
  try {
    return call();
  } catch (error) {
    if (codes.includes(systemCodeOf(error) ?? '')) return undefined;
    throw error;
  }
}

function findsItsPath(call: () => void): boolean {
  return tolerating(() => (call(), true), 'ENOENT') ?? false;
}
