import type { StorageFault } from '../storage/storage-error.js';
import type { StorageRequest } from './storage-request.js';

/** What goes wrong with one request. */
export type Fault =
  /** It fails without reaching the server. */
  | { readonly type: 'fail'; readonly fault: StorageFault }
  /** It never reaches the server, and ends only when it is abandoned. */
  | { readonly type: 'hang' }
  /** It is sent after a delay, unless it is abandoned first. */
  | { readonly type: 'delay'; readonly delayMs: number }
  /** The bytes of an `append` or a `read` move slowly. Other requests wait one interval. */
  | { readonly type: 'trickle'; readonly sliceBytes: number; readonly intervalMs: number }
  /** It is carried out, and then fails as transient, or hangs. */
  | { readonly type: 'lose-reply'; readonly hang?: boolean }
  /**
   * It is sent at once and carried out after a delay, even if it was abandoned meanwhile. With
   * `answerAnyway` it ignores its signal from then on, so the caller gets the late answer too.
   */
  | { readonly type: 'late'; readonly delayMs: number; readonly answerAnyway?: boolean }
  /**
   * It is carried out twice, and the caller gets the second answer. With `delayMs` the caller gets
   * the first, and the copy arrives that much later.
   */
  | { readonly type: 'twice'; readonly delayMs?: number }
  /** The server acts as if out of room: `describe` says 0, and `allocate` grants nothing. */
  | { readonly type: 'no-room' };

/** Chooses the fault for a request, or none. It is called once per request, in order. */
export type DecideFault = (request: StorageRequest) => Fault | undefined;

/** Common ways for a server to fail. */
export type FaultMode =
  | 'writable'
  | 'readonly'
  | 'full'
  | 'broken'
  | 'hung'
  | 'allocate-always-fails'
  | 'allocate-fails-after-first'
  | 'allocate-hangs'
  | 'write-fails';

/**
 * A ready-made argument for `withFaults`. Its failures are of the given kind. A `readonly` server
 * says that it has no room; a `full` one claims room, then grants nothing.
 */
export function faultPreset(mode: FaultMode, fault: StorageFault = 'transient'): DecideFault {
  const fail: Fault = { type: 'fail', fault };
  const only =
    (chosen: Fault, ...methods: StorageRequest['method'][]): DecideFault =>
    ({ method }) =>
      methods.includes(method) ? chosen : undefined;

  switch (mode) {
    case 'writable':
      return () => undefined;
    case 'readonly':
      return only({ type: 'no-room' }, 'describe', 'allocate');
    case 'full':
      return only({ type: 'no-room' }, 'allocate');
    case 'broken':
      return () => fail;
    case 'hung':
      return () => ({ type: 'hang' });
    case 'allocate-always-fails':
      return only(fail, 'allocate');
    case 'allocate-fails-after-first': {
      let allocations = 0;
      return ({ method }) => (method === 'allocate' && ++allocations > 1 ? fail : undefined);
    }
    case 'allocate-hangs':
      return only({ type: 'hang' }, 'allocate');
    case 'write-fails':
      return only(fail, 'append');
  }
}
