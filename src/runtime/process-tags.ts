import { createHash } from 'node:crypto';
import { systemClock } from '../base/clock.js';
import { systemLiveness } from '../journal/liveness.js';
import type { RunRecord } from '../journal/runs/run-record.js';
import type { ProcessTags } from '../output/temporary-files.js';

/** A process that cannot be looked up counts as running for this long after its last sign of life. */
const MAX_SILENCE_MS = 10 * 60_000;

let tags: ProcessTags | undefined;

/**
 * The journal's test of whether a process runs, for work that has no journal. A tag has the same
 * fields as the journal's name for a process, with a digest for the host, the boot and the namespaces.
 */
export function processTags(): ProcessTags {
  if (tags) return tags;
  const liveness = systemLiveness();
  const fields = liveness.self.split(' ');
  const place = fields.slice(0, 3);
  const digests = place.map((field) => createHash('sha256').update(field).digest('hex').slice(-6));
  return (tags = {
    self: [...digests, ...fields.slice(3)].join('.'),
    stateOf(tag, seenAt) {
      const parts = tag.split('.');
      const name = parts.map((part, index) => (part === digests[index] ? place[index] : part));
      if (!liveness.isAlive(name.join(' '), seenAt)) return 'ended';
      const isHere = digests.every((digest, index) => digest === parts[index]);
      return isHere || systemClock.now() - seenAt < MAX_SILENCE_MS ? 'running' : 'silent';
    },
  });
}

/** Whether a run has no outcome yet, and its process is there to give it one. */
export function isRunning({ outcome, process, updatedAt }: RunRecord): boolean {
  return outcome === null && processTags().stateOf(process, updatedAt) === 'running';
}
