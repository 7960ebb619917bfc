/* Words that several problems share. */
import { nameStep } from '../../base/audience.js';
import { formatDuration, formatList } from '../../base/format-text.js';

export function maintainStep(): string {
  return nameStep('maintain', 'maintain()');
}

/** Follows a step that a person must take first. */
export function thenMaintain(step: string): string {
  return `${step} Then run ${maintainStep()}.`;
}

export function idsOf(servers: readonly { readonly id: string }[]): string {
  return formatList(servers.map(({ id }) => id));
}

/** Such as "5 days", and never less than a second. */
export function ageOf(time: number, now: number): string {
  return formatDuration(Math.max(1, Math.round(Math.abs(now - time) / 1000)) * 1000);
}
