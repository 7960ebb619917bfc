import { formatList } from '../../base/format-text.js';
import type { UploadContext } from '../../machine/context.js';
import type { Planned } from '../../machine/events.js';
import { placementInput } from '../../machine/layouts.js';
import { decide, defaultPolicy } from '../../placement/decide.js';
import type {
  Decision,
  Placement,
  PlacementInput,
  PlacementPolicy,
  Verdict,
} from '../../placement/layout.js';
import { judge } from '../../placement/verdict.js';
import { plainText } from '../plain-text.js';
import { badOption, type ReplayOptions } from './replay-options.js';

const MAX_CHANGES_KEPT = 1_000;

/** How an upload's decisions would differ under other conditions. */
export interface WhatIf {
  /** Such as "happy 5, without b". */
  readonly supposing: string;
  /** How many decisions would differ, and the first 1,000 of them. */
  readonly changed: number;
  readonly changes: readonly ChangedDecision[];
  /** The verdict on the shares that servers had confirmed at the last event. */
  readonly confirmed: { readonly recorded: Verdict; readonly supposed: Verdict };
  /**
   * The first decision after which the upload would have sent different requests. The record cannot
   * tell how servers would have answered those. Null if the requests stay the same.
   */
  readonly recordEndsAt: number | null;
  /** An explanation of `recordEndsAt`. */
  readonly caveat: string;
}

/** One decision, as it was and as it would have been. */
export interface ChangedDecision {
  readonly seq: number;
  readonly recorded: Decision;
  readonly supposed: Decision;
  readonly added: readonly Placement[];
  readonly dropped: readonly Placement[];
}

/** Reruns the placement engine on each recorded input, changed as the what-if options say. */
export class WhatIfRunner {
  readonly #happy: number | undefined;
  readonly #without: readonly string[];
  readonly #policy: PlacementPolicy | undefined;
  readonly #unseen: Set<string>;
  readonly #changes: ChangedDecision[] = [];
  #changed = 0;
  #usesOtherPolicy = false;
  #firstDeparture: ChangedDecision | undefined;

  constructor({ happy, without = [], policy }: ReplayOptions) {
    this.#happy = happy;
    this.#without = [without].flat();
    this.#policy = policy;
    this.#unseen = new Set(this.#without);
  }

  /** Call this whenever the terms or the grid are new. */
  observe({ terms, servers }: UploadContext): void {
    for (const { id } of servers) this.#unseen.delete(id);
    if ((this.#happy ?? 1) > terms.total) {
      throw badOption(`"happy" cannot be above this upload's ${terms.total} shares.`);
    }
  }

  /** Recomputes one decision. `own` is the policy that made it, if that is available. */
  recompute(seq: number, planned: Planned, own: PlacementPolicy | undefined): void {
    this.#usesOtherPolicy ||= this.#policy !== undefined && this.#policy !== own;
    if (this.#assumptions().length === 0) return;
    const recorded = planned.decision;
    const supposed = decide(this.#alter(planned.input), this.#policy ?? own ?? defaultPolicy);
    const added = uploadsNotIn(supposed.uploads, recorded.uploads);
    const dropped = uploadsNotIn(recorded.uploads, supposed.uploads);
    const sendsOthers = added.length + dropped.length > 0;
    const sameVerdict =
      supposed.shortfall === recorded.shortfall && supposed.happiness === recorded.happiness;
    if (sameVerdict && !sendsOthers) return;

    const change = { seq, recorded, supposed, added, dropped };
    if (++this.#changed <= MAX_CHANGES_KEPT) this.#changes.push(change);
    const wasGood = recorded.shortfall === null;
    const isGood = supposed.shortfall === null;
    if (wasGood !== isGood || (isGood && sendsOthers)) this.#firstDeparture ??= change;
  }

  /** Returns null if the options ask no what-if question. */
  result(context: UploadContext): WhatIf | null {
    const assumptions = this.#assumptions();
    if (assumptions.length === 0) return null;
    if (this.#unseen.size > 0) {
      const known = context.servers.map(({ id }) => id).join(', ') || 'none';
      const problem = `this upload never knew ${formatList([...this.#unseen])}. Its servers: ${known}.`;
      throw badOption(plainText(problem));
    }
    const layout = placementInput(context);
    return {
      supposing: assumptions.join(', '),
      changed: this.#changed,
      changes: [...this.#changes],
      confirmed: { recorded: judge(layout), supposed: judge(this.#alter(layout)) },
      recordEndsAt: this.#firstDeparture?.seq ?? null,
      caveat: caveatOf(this.#firstDeparture),
    };
  }

  #assumptions(): string[] {
    return [
      ...(this.#happy === undefined ? [] : [`happy ${this.#happy}`]),
      ...(this.#without.length === 0 ? [] : [`without ${formatList(this.#without)}`]),
      ...(this.#usesOtherPolicy && this.#policy ? [`policy ${this.#policy.name}`] : []),
    ];
  }

  #alter(input: PlacementInput): PlacementInput {
    const servers = input.servers.filter(({ id }) => !this.#without.includes(id));
    return { ...input, happy: this.#happy ?? input.happy, servers };
  }
}

/** The uploads that are not in `from`. */
export function uploadsNotIn(
  uploads: readonly Placement[],
  from: readonly Placement[],
): Placement[] {
  const keyOf = ({ server, share }: Placement): string => `${share} ${server}`;
  const present = new Set(from.map(keyOf));
  return uploads.filter((upload) => !present.has(keyOf(upload)));
}

function caveatOf(departure: ChangedDecision | undefined): string {
  if (!departure) {
    return (
      'Every decision leads to the same requests, so the record holds to its last event. ' +
      'It says nothing of servers that were never asked.'
    );
  }
  const course =
    departure.supposed.shortfall === null
      ? 'followed a plan that it never followed'
      : 'asked further servers, waited or given up';
  return (
    `The record ends at event ${departure.seq}: the upload would have ${course}, and nobody knows how ` +
    'a server would have answered a request that was never sent. Later decisions rest on what ' +
    'the real upload went on to see.'
  );
}
