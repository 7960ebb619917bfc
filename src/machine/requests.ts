/** A request to one server. */
export type ServerRequest = { readonly server: string } & (
  | { readonly op: 'describe' | 'list' | 'renew' }
  | { readonly op: 'allocate'; readonly shares: readonly number[] }
  | { readonly op: 'probe' | 'abort' | 'discard'; readonly share: number }
  | { readonly op: 'verify'; readonly share: number; readonly depth: VerifyDepth }
  | {
      readonly op: 'append' | 'read';
      readonly share: number;
      readonly offset: number;
      readonly length: number;
    }
);

/** `length` checks that a share is not cut short. `content` checks every byte against the cap. */
export type VerifyDepth = 'length' | 'content';

/** The kinds of request. Only a repair reads. */
export type Operation = ServerRequest['op'];

/** How a request ended. */
export type Reply = Success | Failure;

/** The result of a successful request. */
export type Success = { readonly status: 'ok' } & (
  | { readonly op: 'describe'; readonly roomBytes: number | null }
  | {
      readonly op: 'list';
      readonly shares: readonly number[];
      readonly lengths?: readonly number[];
    }
  | { readonly op: 'verify'; readonly intact: boolean }
  | {
      readonly op: 'allocate';
      readonly alreadyHave: readonly number[];
      readonly allocated: readonly number[];
    }
  | { readonly op: 'probe'; readonly found: 'ours' | 'foreign' | 'none'; readonly offset: number }
  | {
      readonly op: 'append';
      readonly outcome: 'partial' | 'complete' | 'gone';
      readonly bytes: number;
    }
  | { readonly op: 'abort'; readonly released: boolean }
  | { readonly op: 'renew'; readonly held: boolean }
  | { readonly op: 'discard'; readonly removed: boolean }
  | { readonly op: 'read'; readonly bytes: number }
);

/** A request that gave no result. `abandoned` means that the upload stopped waiting for it. */
export interface Failure {
  readonly status: 'transient' | 'full' | 'permanent' | 'timeout' | 'abandoned';
  readonly op: Operation;
  /** May quote the server, so it is untrusted text. */
  readonly message: string;
  /** A random number in [0, 1), for the back-off. */
  readonly jitter: number;
}
