/**
 * Plans where shares should go, and measures how safe a layout is. Pure, with no native code.
 *
 * @packageDocumentation
 */
export { happiness, maximumMatching } from './happiness.js';
export type {
  Holder,
  Placement,
  PlacementInput,
  PlacementPolicy,
  PlacementRules,
  PlacementServer,
  Plan,
  PolicyName,
  Reservation,
  ServerRole,
  Shortfall,
} from './layout.js';
export { tolerableLosses } from './losses.js';
export { planPlacement } from './plan-placement.js';
export { planTrim, type TrimInput, type TrimServer } from './plan-trim.js';
export { orderServers, type SeededServer } from './server-order.js';
