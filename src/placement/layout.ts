/** A server and the complete shares that it holds. */
export interface Holder {
  readonly id: string;
  readonly shares: readonly number[];
}

/** The settings of a server that affect placement. */
export interface ServerRole {
  /** Servers that can fail together share a zone. One without a zone is a zone of its own. */
  readonly zone?: string;
  readonly preferred?: boolean;
  /** The server's shares do not count towards happiness, and it gets no new ones. */
  readonly draining?: boolean;
}

/** A server as the engine sees it. */
export interface PlacementServer extends Holder, ServerRole {
  /** Whether it accepts new shares. Its existing reservations are usable either way. */
  readonly writable: boolean;
  /** Its partial shares. A plan keeps those that it needs, preferring the most complete. */
  readonly reserved?: readonly Reservation[];
  /** Share numbers that it cannot take, such as that of a corrupt share that it keeps. */
  readonly barred?: readonly number[];
}

/** A share that a server has made room for. */
export interface Reservation {
  readonly share: number;
  readonly sentBytes: number;
}

/** Constraints on placement, in addition to happiness. */
export interface PlacementRules {
  /** `needed` distinct shares must remain after this many zones are lost, whichever they are. */
  readonly surviveZoneLoss?: number;
  /** The preferred servers must hold `needed` distinct shares between them. */
  readonly restoreFromPreferred?: boolean;
  /** The most shares of one file that a plan may leave on a server to which it adds any. */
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
  /** Every share that is still to be completed, including the reservations that are kept. */
  readonly uploads: readonly Placement[];
  readonly happiness: number;
}

/** Why a layout is not good enough. The first that applies is given. */
export type Shortfall =
  'too-few-servers' | 'not-spread' | 'below-happy' | 'zone-loss' | 'preferred-short';

/** How good a layout is. */
export interface Verdict {
  readonly happiness: number;
  /** The share numbers that are on no server, not counting draining ones. */
  readonly homeless: readonly number[];
  /** Null when happiness, `needed` distinct shares and every rule are met. */
  readonly shortfall: Shortfall | null;
}

/** A plan, with the verdict on the layout that it leads to. */
export interface Decision extends Plan, Verdict {}

/**
 * Identifies a placement policy in the journal. Change the version whenever a plan would change.
 */
export interface PolicyName {
  readonly name: string;
  readonly version: string;
}

/** A placement algorithm. It must be pure and deterministic, or a replay will show a divergence. */
export interface PlacementPolicy extends PolicyName {
  plan(input: PlacementInput): Pick<Plan, 'uploads'>;
}
