import type { Waybill } from '../api/waybill.js';
import type { RunNotes } from '../audit/run-handle.js';
import { callIgnoringErrors } from '../base/call-ignoring-errors.js';
import { CancelScope } from '../base/cancel-scope.js';
import { WaybillError } from '../errors.js';
import { EVERYTHING } from '../journal/runs/run-record.js';
import { maintenanceSettingsOf } from '../runtime/maintenance-settings.js';
import { runtimeOf } from '../runtime/runtime.js';
import { recordLastCheck } from '../vault/last-check.js';
import { openVaultParts } from '../vault/vault-parts.js';
import { MaintenanceLock } from './maintenance-lock.js';
import { checkMaintainOptions, type MaintainOptions, type MaintenanceResult } from './options.js';
import { loadState } from './state.js';
import { askServers } from './steps/ask-servers.js';
import { NO_TOTALS, Round, type RoundDeps } from './steps/round.js';
import { forgetLostFiles, nameLosses } from './steps/settle-losses.js';
import { takeSteps } from './steps/take-steps.js';
import { tendTroubledVaultsAgain, tendVaults } from './steps/tend-vaults.js';
import { maintainStep } from './verdict/advice.js';
import type { HealthReport } from './verdict/health-report.js';
import { readHealth } from './verdict/read-health.js';
import { recentRuns } from './verdict/recent-runs.js';

/** What is under way when the time is up gets this long to end. */
const OVERTIME_MS = 60_000;

/**
 * Does all that is due in a home: it sees to the heads of vaults, checks, repairs, renews, reads back a
 * slice of the shares, trims, collects and prunes. Call it about once a day. It is safe beside other
 * work and at any kill. Trouble with the data is a result, and not an error.
 *
 * @example
 * ```ts
 * const { verdict, nextStep } = await maintain(waybill, { maxTimeMs: 3_600_000 });
 * if (verdict !== 'safe') console.warn(verdict, nextStep);
 * ```
 */
export async function maintain(
  waybill: Waybill,
  options: MaintainOptions = {},
): Promise<MaintenanceResult> {
  checkMaintainOptions(options);
  return maintainOnSchedule(waybill, options, 0);
}

/** `everyMs` tells the verdict when to expect the next. */
export function maintainOnSchedule(
  waybill: Waybill,
  options: MaintainOptions,
  everyMs: number,
): Promise<MaintenanceResult> {
  const runtime = runtimeOf(waybill);
  const { dryRun = false, maxTimeMs = Infinity } = options;
  const settings = maintenanceSettingsOf(options, runtime.settings.maintenance);
  runtime.requireOpen();
  runtime.services.grid.requireServers();

  const work = async (signal: AbortSignal): Promise<MaintenanceResult> => {
    const journal = await runtime.journal();
    const scope = new CancelScope(signal);
    const lock = new MaintenanceLock(journal, waybill.clock);
    try {
      if (!dryRun && !(await lock.take((error) => scope.cancel(error)))) {
        const report = await readHealth(waybill, settings);
        return { ...report, ...NO_TOTALS, outcome: 'busy', dryRun, runId: null };
      }
      const deadline = waybill.clock.now() + maxTimeMs;
      const state = { ...(await loadState(journal)), everyMs };
      return await recordRun({ waybill, journal, settings, options, state, deadline }, scope);
    } finally {
      scope.cancel();
      await lock.release();
    }
  };
  return runtime.scope.run(work, options.signal);
}

function recordRun(
  deps: Omit<RoundDeps, 'signal'>,
  scope: CancelScope,
): Promise<MaintenanceResult> {
  const { waybill, journal, options, state } = deps;
  const { dryRun = false } = options;
  const runtime = runtimeOf(waybill);
  return waybill.runs.record({ kind: 'maintain', hidden: dryRun }, async (run) => {
    run.note({ retry: `Run ${maintainStep()} again.` });
    try {
      // A lost secret fails the run once, and not each of its files.
      if (!dryRun) runtime.services.secrets();
      callIgnoringErrors(() =>
        options.onProgress?.({ step: 'servers', files: 0, totalFiles: null }),
      );
      await runtime.runs.flush();
      await askServers(runtime, state, await recentRuns(journal), scope.signal);
      const round = await runRound(deps, scope.signal);
      const report = await conclude(round);
      run.note(notesOf(report));
      if (!dryRun && report.verdict === 'safe') runtime.runs.current.state.repaired.add(EVERYTHING);
      const outcome = round.wasCutShort ? 'out of time' : 'finished';
      return { ...report, ...round.totals, outcome, dryRun, runId: run.id };
    } catch (error) {
      throw scope.signal.aborted ? stopError(scope.signal.reason) : error;
    }
  });
}

async function runRound(deps: Omit<RoundDeps, 'signal'>, signal: AbortSignal): Promise<Round> {
  const { clock } = deps.waybill;
  const timed = new CancelScope(signal);
  const leftMs = deps.deadline - clock.now() + OVERTIME_MS;
  const cancelTimer = leftMs < Infinity ? clock.after(leftMs, () => timed.cancel()) : undefined;
  const round = new Round({ ...deps, signal: timed.signal });
  try {
    round.begin('heads');
    await round.save();
    await tendVaults(round);
    await takeSteps(round);
    if (deps.options.forgetLost) await forgetLostFiles(round);
    await nameLosses(round);
    if (!round.isDryRun) await tendTroubledVaultsAgain(round);
  } catch (error) {
    if (signal.aborted || !timed.signal.aborted) throw error;
    round.wasCutShort = true;
  } finally {
    cancelTimer?.();
    timed.cancel();
    await round.close();
  }
  return round;
}

/** Gives the verdict, and lets `status` show it as each vault's last check. */
async function conclude(round: Round): Promise<HealthReport> {
  const { waybill, state, settings } = round;
  if (round.isDryRun) return readHealth(waybill, settings);
  state.ranAt = round.now;
  await round.save();
  const report = await readHealth(waybill, settings);
  for (const { name, verdict } of report.vaults) {
    if (verdict === 'unknown') continue;
    const { context } = await openVaultParts(waybill, name);
    await recordLastCheck(context, verdict === 'safe', state.ranAt);
  }
  return report;
}

function notesOf({ verdict, message, problems, nextStep }: HealthReport): RunNotes {
  if (verdict === 'safe') return { outcome: 'ok', effect: message };
  const effect = `The verdict is ${verdict}. ${problems[0]?.message ?? ''}`;
  return { outcome: 'degraded', effect, ...(nextStep !== null && { nextStep }) };
}

function stopError(reason: unknown): WaybillError {
  if (reason instanceof WaybillError) return reason;
  return new WaybillError('ABORTED', 'Maintenance was stopped. The next one goes on from there.');
}
