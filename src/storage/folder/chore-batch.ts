import { messageOf } from '../../errors.js';
import { StorageError, type StorageFault } from '../storage-error.js';
import { BlockingDisk } from './blocking-disk.js';
import { type Chore, scriptOf } from './chores.js';
import { Directories } from './directories.js';
import type { FolderAddress } from './disk.js';
import type { Script, Step } from './script.js';

/** Chores of one folder, for one thread. */
export interface ChoreBatch {
  readonly address: FolderAddress;
  readonly chores: readonly Chore[];
}

export type ChoreOutcome =
  { readonly result: unknown } | { readonly fault: StorageFault; readonly message: string };

interface Runner {
  readonly script: Script<unknown>;
  next: Step;
  outcome: ChoreOutcome | undefined;
}

/** What this thread knows to be durable, by marker. */
const known = new Map<string, Directories>();

/**
 * Does a batch with blocking calls, in rounds of one step for each chore. So all files are written
 * before the first is synced, and a directory that several chores change is synced once.
 */
export function doBatch({ address, chores }: ChoreBatch): (ChoreOutcome | undefined)[] {
  const name = `${address.root}/${address.marker}`;
  const directories = known.get(name) ?? new Directories();
  known.set(name, directories);
  const disk = new BlockingDisk(address);
  const runners = chores.map((chore): Runner => ({
    script: scriptOf(chore, directories),
    next: () => undefined,
    outcome: undefined,
  }));
  for (let left = runners; left.length > 0; left = left.filter(({ outcome }) => !outcome)) {
    disk.beginRound();
    for (const runner of left) advance(runner, disk);
  }
  return runners.map(({ outcome }) => outcome);
}

function advance(runner: Runner, disk: BlockingDisk): void {
  try {
    const next = resume(runner, disk);
    if (next.done) runner.outcome = { result: next.value };
    else runner.next = next.value;
  } catch (error) {
    const fault = error instanceof StorageError ? error.fault : 'transient';
    runner.outcome = { fault, message: messageOf(error) };
  }
}

function resume({ script, next }: Runner, disk: BlockingDisk): IteratorResult<Step, unknown> {
  let result: unknown;
  try {
    result = disk.take(next);
  } catch (error) {
    return script.throw(error);
  }
  return script.next(result);
}
