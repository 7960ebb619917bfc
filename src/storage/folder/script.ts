/*
 * Work on a folder is written once, as a script of steps, and run in two ways: a step at a time on
 * Node's file threads, or many scripts together on a thread of our own, with blocking calls.
 */

type Outcome<T> = T | Promise<T>;

/** The steps. Paths are relative to the folder. A failure is thrown as a `StorageError`. */
export interface DiskCalls {
  /** Fails unless the folder is mounted. */
  checkMarker(): Outcome<void>;
  /** The names of the files in a directory, and none if it is missing. */
  filesIn(path: string): Outcome<readonly string[]>;
  /** The same for the directory of partial shares. */
  incoming(): Outcome<readonly string[]>;
  /** False if its parent is missing. */
  makeDirectory(path: string): Outcome<boolean>;
  /** Makes the entries of a directory durable. */
  syncDirectory(path: string): Outcome<void>;
  /** A descriptor, or undefined if the file or its directory is missing. */
  open(path: string, flags: 'wx' | 'r+'): Outcome<number | undefined>;
  /** Resolves to how many of the bytes it took. */
  write(descriptor: number, bytes: Uint8Array, position: number): Outcome<number>;
  syncFile(descriptor: number): Outcome<void>;
  close(descriptor: number): Outcome<void>;
  /** Whether the file was there to move. */
  move(from: string, to: string): Outcome<boolean>;
}

export type Step<T = unknown> = (disk: DiskCalls) => Outcome<T>;
export type Script<T> = Generator<Step, T, unknown>;

export function* step<T>(call: Step<T>): Script<T> {
  // Whoever runs a script sends back what the step came to.
  return (yield call) as T;
}

export async function runScript<T>(script: Script<T>, disk: DiskCalls): Promise<T> {
  let next = script.next();
  while (!next.done) {
    let result: unknown;
    try {
      result = await next.value(disk);
    } catch (error) {
      next = script.throw(error);
      continue;
    }
    next = script.next(result);
  }
  return next.value;
}
