import { toBase32 } from '../format/base32.js';
import { formatCap } from '../format/cap.js';
import type { Repairer } from '../health/repair.js';
import type { Requested } from '../machine/events.js';
import { defaultPolicy } from '../placement/decide.js';
import type { Runtime } from './runtime.js';

/** Carries repairs out as uploads, in the same queue. */
export async function openRepairer(workings: Runtime): Promise<Repairer> {
  const { blueprint, services } = workings;
  services.secrets();
  const [journal, uploader] = await Promise.all([workings.journal(), workings.uploader()]);
  return {
    journal,
    policy: services.policy ?? defaultPolicy,
    cancel: (id) => uploader.stop(id, 'cancel'),
    async run({ cap, happy, segmentSize, corrupt, unusable }, signal) {
      const storageIndex = toBase32(cap.storageIndex);
      const requested: Requested = {
        type: 'requested',
        goal: 'repair',
        label: (await journal.findFile(storageIndex))?.label ?? storageIndex,
        terms: { ...blueprint.terms, needed: cap.needed, total: cap.total, happy, segmentSize },
        corrupt,
        ...(unusable.length > 0 && { unusable }),
      };
      signal.throwIfAborted();
      const { handle, created } = await uploader.repair(requested, formatCap(cap), signal);
      const { id, state, bytesSent, error } = await handle.outcome;
      return {
        ...{ id, bytesSent, resumed: !created, paused: state === 'pause' },
        error: error && { code: error.code, message: error.message },
      };
    },
  };
}
