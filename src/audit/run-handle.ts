import type { RunEnding } from '../journal/runs/run-record.js';
import type { Run } from '../postmortem/run/run.js';

/** What a run is called. */
export interface RunOptions {
  /** Such as `backup`. */
  readonly kind: string;
  /** What it works on. A later run of the same kind and label makes up for one that failed. */
  readonly label?: string;
  /** Leaves it out of listings that do not ask for all runs. Only the latest 200 such are kept. */
  readonly hidden?: boolean;
}

/** What only a run's caller knows. Each sentence goes into the run's cause or its remedy. */
export interface RunNotes {
  /** It takes effect when the run ends. `ok` turns to `degraded` if a server was lacking. */
  readonly outcome?: RunEnding;
  /** Why it failed. By default, the first error that a call in it met. */
  readonly error?: unknown;
  /** What it sets out to do. Only a later run with the same activity makes up for it. */
  readonly activity?: string;
  /** What has come of it so far, such as "No snapshot was saved." */
  readonly effect?: string | null;
  /** How to try again, such as "Run restic again." */
  readonly retry?: string;
  /** What to do about a degraded outcome that is not the servers' fault. */
  readonly nextStep?: string;
  /** It has found something that a repair would mend. */
  readonly needsRepair?: boolean;
}

/** A run that is being recorded. */
export interface RunHandle {
  readonly id: string;
  /** Counts the calls that the work makes as a part of this run. */
  include<T>(work: () => Promise<T>): Promise<T>;
  note(notes: RunNotes): void;
  /** Records the Waybill's own run although it has reached for no server, unless other runs have. */
  keep(): void;
  /** How it stands now. */
  describe(): Run;
  /** Takes the notes, and says how it would stand if it ended now. */
  foresee(notes: RunNotes): Run;
  /** Calls back once, as soon as an upload of the run has fallen short for want of a server. */
  onDegraded(listener: (run: Run) => void): void;
  /** Ends the run. It never rejects: a journal in trouble only costs the record. */
  end(notes?: RunNotes): Promise<Run>;
}
