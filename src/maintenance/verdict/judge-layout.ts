import type { Layout, LayoutGroup } from '../../journal/layouts/layout-journal.js';
import { sharesOn } from '../../placement/constraints.js';
import type { PlacementInput } from '../../placement/layout.js';
import { bestTolerableLosses, tolerableLosses } from '../../placement/losses.js';
import { judge } from '../../placement/verdict.js';
import type { GridView } from './grid-view.js';

/** An `unreachable` file needs a server that is awaited. A `lost` one needs more than that. */
export type FileCondition = 'safe' | 'degraded' | 'unreachable' | 'lost';

export interface JudgedGroup extends LayoutGroup {
  readonly condition: FileCondition;
  /** -1 if they cannot be restored now. */
  readonly tolerableLosses: number;
}

export function judgeGroup(view: GridView, group: LayoutGroup): JudgedGroup {
  const input = view.inputOf(group.layout, ['up']);
  if (!isRecoverable(input)) {
    const mayReturn = isRecoverable(view.inputOf(group.layout, ['up', 'awaited']));
    return { ...group, condition: mayReturn ? 'unreachable' : 'lost', tolerableLosses: -1 };
  }
  const condition = isDegraded(input, view.staying.length) ? 'degraded' : 'safe';
  return { ...group, condition, tolerableLosses: Math.max(0, lossesOf(input)) };
}

/** Whether no server of the grid could help, even if all came back. */
export function isLostForGood(view: GridView, layout: Layout): boolean {
  return !isRecoverable(view.inputOf(layout, ['up', 'awaited', 'given up']));
}

/**
 * Whether a file survives fewer losses than it could on a grid of so many servers. One that has all
 * its shares on as many servers as can be is as good as the placement engine makes it.
 */
export function isDegraded(input: PlacementInput, gridSize: number): boolean {
  const { needed = 1, total } = input;
  const { happiness, homeless, shortfall } = judge(input);
  if (shortfall !== null) return true;
  if (homeless.length === 0 && happiness >= Math.min(total, gridSize)) return false;
  const losses = lossesOf(input);
  // A grid that has shrunk may allow no more, but the file was stored to survive a loss.
  if (losses === 0 && homeless.length > 0) return true;
  return losses < bestTolerableLosses({ needed, total }, gridSize);
}

/** Draining servers do not count, so it is -1 for a file that needs them. */
export function lossesOf({ servers, needed = 1 }: PlacementInput): number {
  return tolerableLosses(
    servers.filter(({ draining }) => !draining),
    needed,
  );
}

export function isRecoverable({ servers, needed }: Required<PlacementInput>): boolean {
  return sharesOn(servers).size >= needed;
}
