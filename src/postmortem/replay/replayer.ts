import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../errors.js';
import type { Planned, RecordedEvent, UploadState } from '../../machine/events.js';
import { INITIAL_SNAPSHOT, step, type MachineSnapshot } from '../../machine/fold.js';
import { placementInput } from '../../machine/layouts.js';
import { decide, defaultPolicy } from '../../placement/decide.js';
import type { PlacementPolicy } from '../../placement/layout.js';
import { plainText } from '../plain-text.js';
import { badOption, checkReplayOptions, type ReplayOptions } from './replay-options.js';
import { replayStateOf, type ReplayState } from './replay-state.js';
import { findEventProblem } from './validate-event.js';
import { WhatIfRunner, type WhatIf } from './what-if.js';

/** What a replay found. */
export interface ReplayResult {
  /** Nothing diverged. */
  readonly ok: boolean;
  /** How many events were folded, and how many of them were placement decisions. */
  readonly events: number;
  readonly decisions: number;
  readonly divergence: Divergence | null;
  /** Decisions that were not checked, because the policy that made them was not given. */
  readonly unchecked: readonly { readonly policy: string; readonly decisions: number }[];
  /** The state after the last replayed event. `standing` has the details. */
  readonly state: UploadState;
  readonly standing: ReplayState;
  /** Null unless the options ask a what-if question. */
  readonly whatIf: WhatIf | null;
}

/** The first event at which the current code disagrees with the record. */
export interface Divergence {
  readonly seq: number;
  /**
   * - `event`: no run could have recorded it there. The replay stops.
   * - `state`: the state machine goes to another state. The replay stops.
   * - `input`: the events before it give the engine another input.
   * - `decision`: the engine decides otherwise.
   */
  readonly kind: 'event' | 'state' | 'input' | 'decision';
  readonly message: string;
  /** Both sides, as JSON values. */
  readonly recorded: unknown;
  readonly replayed: unknown;
}

/**
 * Runs recorded events through the state machine one at a time, and checks each against the current
 * code. It needs no network, source, clock or secret, and stores no events.
 */
export class Replayer {
  readonly #to: number | undefined;
  readonly #policies: readonly (PlacementPolicy | undefined)[];
  readonly #whatIf: WhatIfRunner;
  readonly #unchecked = new Map<string, number>();
  #upload = INITIAL_SNAPSHOT;
  #seq = 0;
  #time = 0;
  #decisions = 0;
  #divergence: Divergence | null = null;
  #halted = false;

  /** `ownPolicy` checks the decisions recorded under its name. It is never used for a what-if. */
  constructor(options: ReplayOptions = {}, ownPolicy?: PlacementPolicy) {
    checkReplayOptions(options);
    this.#to = options.to;
    this.#policies = [options.policy, ownPolicy, defaultPolicy];
    this.#whatIf = new WhatIfRunner(options);
  }

  /** @internal */
  get upload(): MachineSnapshot {
    return this.#upload;
  }

  /** Replays the next event. Returns false if the replay has reached `to` or has stopped. */
  feed(recorded: RecordedEvent): boolean {
    if (this.#halted || this.#seq === this.#to) return false;
    const { seq, state, event } = recorded;
    const before = this.#upload;
    const after = this.#step(recorded);
    if (after && after.state !== state) {
      const message = `The record goes to "${state}", and the chart to "${after.state}".`;
      this.#diverge({ seq, kind: 'state', message, recorded: state, replayed: after.state });
    }
    this.#halted = after?.state !== state;
    if (!after || this.#halted) return false;

    this.#upload = after;
    this.#seq = seq;
    this.#time = event.time;
    if (event.type === 'planned') this.#checkPlan(seq, event, before);
    if (event.type === 'requested' || event.type === 'prepared') {
      this.#whatIf.observe(after.context);
    }
    return true;
  }

  /** The result of replaying the events so far. */
  result(): ReplayResult {
    if (!this.#halted && this.#to !== undefined && this.#to > this.#seq) {
      throw badOption(`there is no event ${this.#to}. The last one is ${this.#seq}.`);
    }
    return {
      ok: this.#divergence === null,
      events: this.#seq,
      decisions: this.#decisions,
      divergence: this.#divergence,
      unchecked: [...this.#unchecked].map(([policy, decisions]) => ({ policy, decisions })),
      state: this.#upload.state,
      standing: replayStateOf(this.#upload, this.#seq, this.#time),
      whatIf: this.#halted ? null : this.#whatIf.result(this.#upload.context),
    };
  }

  #step(recorded: RecordedEvent): MachineSnapshot | undefined {
    const { seq, event } = recorded;
    let problem: string | undefined;
    try {
      problem = findEventProblem(this.#upload, this.#seq, recorded);
      if (problem === undefined) return step(this.#upload, event);
    } catch (error) {
      problem = `the chart rejects it (${messageOf(error)})`;
    }
    const message = `No upload could have recorded this "${event.type}" event here: ${problem}.`;
    this.#diverge({ seq, kind: 'event', message, recorded: event, replayed: null });
    return undefined;
  }

  #checkPlan(seq: number, planned: Planned, before: MachineSnapshot): void {
    this.#decisions++;
    const input = placementInput(before.context);
    if (!isSameJson(input, planned.input)) {
      const message = 'The events before it give the placement engine another input.';
      this.#diverge({ seq, kind: 'input', message, recorded: planned.input, replayed: input });
      return;
    }
    const { name } = planned.policy;
    const policy = this.#policies.find((known) => known?.name === name);
    if (policy) this.#checkDecision(seq, planned, policy);
    else this.#unchecked.set(name, (this.#unchecked.get(name) ?? 0) + 1);
    this.#whatIf.recompute(seq, planned, policy);
  }

  #checkDecision(seq: number, planned: Planned, policy: PlacementPolicy): void {
    if (this.#divergence) return;
    const recorded = planned.decision;
    const engine = `Policy ${policy.name} ${policy.version}`;
    try {
      const replayed = decide(planned.input, policy);
      if (isSameJson(recorded, replayed)) return;
      const message = `${engine} decides otherwise than version ${planned.policy.version} did.`;
      this.#diverge({ seq, kind: 'decision', message, recorded, replayed });
    } catch (error) {
      const message = `${engine} fails on the recorded input: ${messageOf(error)}`;
      this.#diverge({ seq, kind: 'decision', message, recorded, replayed: null });
    }
  }

  #diverge(divergence: Divergence): void {
    this.#divergence ??= { ...divergence, message: plainText(divergence.message) };
  }
}

/** Compares values as JSON, so an undefined field equals a missing one. */
function isSameJson(left: object, right: object): boolean {
  return isDeepStrictEqual(JSON.parse(JSON.stringify(left)), JSON.parse(JSON.stringify(right)));
}
