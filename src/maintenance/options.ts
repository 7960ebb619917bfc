import {
  AMOUNT,
  FLAG,
  FUNCTION,
  optionsOf,
  SIGNAL,
  validate,
  wholeNumber,
} from '../base/validate.js';
import type { MaintenanceSettings } from '../runtime/maintenance-settings.js';
import type { HealthReport } from './verdict/health-report.js';

/** How to maintain. The settings take the place of the config's. */
export interface MaintainOptions extends Partial<MaintenanceSettings> {
  /**
   * After this time it begins nothing new, and a minute later it stops what is under way. The next
   * maintenance goes on from there.
   */
  readonly maxTimeMs?: number;
  /** Checks, and says what else is due. It changes nothing on a server. */
  readonly dryRun?: boolean;
  /** Gives up the files outside vaults that no server can restore, so that the verdict leaves them out. */
  readonly forgetLost?: boolean;
  /** Rejects the call with `ABORTED`. The next maintenance goes on from there. */
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: MaintenanceProgress) => void;
}

/** How to maintain again and again. */
export interface ScheduleOptions extends Omit<MaintainOptions, 'dryRun' | 'forgetLost'> {
  /** The time from the end of one maintenance, whoever ran it, to the start of the next. */
  readonly everyMs: number;
  readonly onResult?: (result: MaintenanceResult) => void;
  /** Hears of a maintenance that rejected. It is tried again within an hour. */
  readonly onError?: (error: unknown) => void;
}

/** How far a maintenance has come. */
export interface MaintenanceProgress {
  readonly step:
    'servers' | 'heads' | 'check' | 'repair' | 'renew' | 'scrub' | 'trim' | 'collect' | 'prune';
  readonly files: number;
  /** Null in a step that does not count files. */
  readonly totalFiles: number | null;
}

/** What a maintenance did, or with `dryRun` would do. Sizes are of shares, on all servers together. */
export interface MaintenanceTotals {
  readonly checkedFiles: number;
  /** Of vaults. */
  readonly repairedHeads: number;
  readonly repairedFiles: number;
  readonly renewedFiles: number;
  readonly bytesSent: number;
  readonly bytesVerified: number;
  /** The shares that were read back and found corrupt or unreadable. */
  readonly badShares: number;
  /** By trims and by collections. */
  readonly freedBytes: number;
  readonly repackedPacks: number;
  readonly forgottenFiles: number;
  readonly prunedUploads: number;
}

/** The verdict after a maintenance, and what it did. */
export interface MaintenanceResult extends HealthReport, MaintenanceTotals {
  /** `busy`: another maintenance of this home was running, so this one did nothing. */
  readonly outcome: 'finished' | 'out of time' | 'busy';
  readonly dryRun: boolean;
  /** Its run. Null if it was `busy`. */
  readonly runId: string | null;
}

const SETTINGS = {
  rebuildAfterMs: AMOUNT,
  scrubEveryMs: AMOUNT,
  unknownAfterMs: AMOUNT,
  pruneAfterMs: AMOUNT,
  pruneFailuresAfterMs: AMOUNT,
};
const SHARED = { ...SETTINGS, maxTimeMs: AMOUNT, signal: SIGNAL, onProgress: FUNCTION };
const SCHEDULE = { ...SHARED, everyMs: AMOUNT, onResult: FUNCTION, onError: FUNCTION };

export function checkSettings(settings: Partial<MaintenanceSettings>): void {
  validate('the settings', settings, optionsOf(SETTINGS));
}

export function checkMaintainOptions(options: MaintainOptions): void {
  validate('the options', options, optionsOf({ ...SHARED, dryRun: FLAG, forgetLost: FLAG }));
}

export function checkScheduleOptions(options: ScheduleOptions): void {
  validate('the options', options, optionsOf(SCHEDULE));
  validate('"everyMs"', options.everyMs, wholeNumber(1));
}
