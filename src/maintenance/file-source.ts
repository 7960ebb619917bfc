import { asWaybillError } from '../errors.js';
import type { FileOutcome, KnownFile } from '../health/results.js';

/** A file to look after. One with an `error` may stand for files that could not be found. */
export interface SourceFile extends KnownFile {
  readonly error?: NonNullable<FileOutcome<unknown>['error']>;
}

/** The files that one sweep looks after. */
export interface FileSource {
  /** Each file comes once. */
  files(): Iterable<SourceFile> | AsyncIterable<SourceFile>;
  /** Whether `nameLosses` can say what is lost with this file. */
  canNameLoss(file: KnownFile): boolean;
  /** Adds the names or the paths that need each file. One that nothing needs now is left out. */
  nameLosses<Lost extends KnownFile>(files: readonly Lost[]): Promise<Lost[]>;
}

/** Stands for the files that an error has hidden. */
export function unknownFiles(label: string, thrown: unknown): SourceFile {
  return { storageIndex: '', verifyCap: '', label, error: problemOf(thrown) };
}

export function problemOf(thrown: unknown): NonNullable<SourceFile['error']> {
  const { code, message } = asWaybillError(thrown);
  return { code, message };
}
