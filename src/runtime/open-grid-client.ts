import { GridClient, type HealthGrid } from '../health/grid-client.js';
import type { Runtime } from './runtime.js';

/** A client for requests outside uploads. Abort its signal when the work is over, too. */
export function openGridClient(runtime: Runtime, signal: AbortSignal): GridClient {
  const { clock, grid } = runtime.services;
  const { timeoutMs, happy, rules, segmentSize } = runtime.settings.terms;
  const healthGrid: HealthGrid = {
    clock,
    timeoutMs,
    happy,
    rules,
    segmentSize,
    servers: grid.servers,
    order: (storageIndex) => grid.order(storageIndex),
    tryDamageRecords: (use) => runtime.tryDamageRecords(use),
  };
  return new GridClient(healthGrid, signal);
}
