/** A server and the complete shares that it holds. */
export interface Holder {
  readonly id: string;
  readonly shares: readonly number[];
}

/** Where a server stands in the grid. */
export interface ServerRole {
  /** Servers that can fail together share a zone. One without a zone is a zone of its own. */
  readonly zone?: string;
  readonly preferred?: boolean;
  /** Its shares count for nothing, and it gets no more. */
  readonly draining?: boolean;
}

/** A server as the engine sees it. */
export interface PlacementServer extends Holder, ServerRole {
  /** Whether it takes further shares. Its reservations stand either way. */
  readonly writable: boolean;
  /** Shares on their way to it. A plan keeps those that it needs, the furthest first. */
  readonly reserved?: readonly Reservation[];
  /** Share numbers that it cannot take, such as that of a corrupt share that it keeps. */
  readonly barred?: readonly number[];
}

/** A share that a server has made room for. */
export interface Reservation {
  readonly share: number;
  readonly sentBytes: number;
}

/** Demands beyond happiness. */
export interface PlacementRules {
  /** `needed` distinct shares must remain after the loss of any so many zones. */
  readonly surviveZoneLoss?: number;
  /** The preferred servers must hold `needed` distinct shares between them. */
  readonly restoreFromPreferred?: boolean;
  /** No server is given a share that takes it above so many of one file. */
  readonly maxSharesPerServer?: number;
}

/** All that a plan depends on. */
export interface PlacementInput {
  readonly total: number;
  /** 1 if absent. */
  readonly needed?: number;
  /** 1 if absent. */
  readonly happy?: number;
  readonly rules?: PlacementRules;
  /** In order of preference. */
  readonly servers: readonly PlacementServer[];
}

/** One share on one server. */
export interface Placement {
  readonly server: string;
  readonly share: number;
}

/** What to send, and what it achieves. */
export interface Plan {
  /** Every share still to be completed, the reservations that are kept included. */
  readonly uploads: readonly Placement[];
  readonly happiness: number;
}

/** Why a layout is not good enough. The first that applies is given. */
export type Shortfall =
  'too-few-servers' | 'not-spread' | 'below-happy' | 'zone-loss' | 'preferred-short';

/** How good a layout is. */
export interface Verdict {
  readonly happiness: number;
  /** Share numbers that no server which counts has. */
  readonly homeless: readonly number[];
  /** Null when happiness, `needed` distinct shares and every rule are met. */
  readonly shortfall: Shortfall | null;
}

/** A plan, with the verdict on the layout that it leads to. */
export interface Decision extends Plan, Verdict {}

/** Names a way of planning in the journal. Change the version whenever a plan would change. */
export interface PolicyName {
  readonly name: string;
  readonly version: string;
}

/** A way of planning. It must be pure and deterministic, or replay will show a divergence. */
export interface PlacementPolicy extends PolicyName {
  plan(input: PlacementInput): Pick<Plan, 'uploads'>;
}
