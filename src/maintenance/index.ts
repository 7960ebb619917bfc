/**
 * `waybill/maintenance`: one call that looks after a home, and one that says whether its data is safe.
 * Start with {@link maintain}.
 *
 * @packageDocumentation
 */
export type { MaintenanceSettings } from '../runtime/maintenance-settings.js';
export { maintainEvery } from './maintain-every.js';
export { maintain } from './maintain.js';
export type {
  MaintainOptions,
  MaintenanceProgress,
  MaintenanceResult,
  MaintenanceTotals,
  ScheduleOptions,
} from './options.js';
export { formatHealthPage } from './verdict/health-page.js';
export type {
  HealthProblem,
  HealthReport,
  HealthVerdict,
  ServerHealth,
  VaultHealth,
} from './verdict/health-report.js';
export { formatMetrics } from './verdict/metrics.js';
export { readHealth } from './verdict/read-health.js';
