import { initialTransition, transition, type ActorLogic, type SnapshotFrom } from 'xstate';
import type { UploadContext } from './context.js';
import { FINAL_STATES, type UploadEvent, type UploadState } from './events.js';
import { uploadMachine } from './upload-machine.js';

type XStateSnapshot = SnapshotFrom<typeof uploadMachine>;

/** An upload after some of its events. It is plain JSON. */
export interface MachineSnapshot {
  readonly state: UploadState;
  readonly context: UploadContext;
}

/**
 * Caches XState's own snapshot in a private field, because rebuilding it for each event is slow.
 */
class SteppedSnapshot implements MachineSnapshot {
  readonly state: UploadState;
  readonly context: UploadContext;
  readonly #snapshot: XStateSnapshot;

  constructor(snapshot: XStateSnapshot) {
    this.state = snapshot.value;
    this.context = snapshot.context;
    this.#snapshot = snapshot;
  }

  static snapshotOf(upload: MachineSnapshot): XStateSnapshot {
    if (#snapshot in upload) return upload.#snapshot;
    return uploadMachine.resolveState({ value: upload.state, context: upload.context });
  }
}

const [INITIAL] = initialTransition(uploadMachine);

/** `transition` asks for the initial snapshot on every call, so this returns a cached one. */
const reducer: ActorLogic<XStateSnapshot, UploadEvent> = {
  getInitialSnapshot: () => INITIAL,
  getPersistedSnapshot: (snapshot) => snapshot,
  transition: (snapshot, event, scope) => uploadMachine.transition(snapshot, event, scope),
};

/** An upload before its first event. */
export const INITIAL_SNAPSHOT: MachineSnapshot = new SteppedSnapshot(INITIAL);

/** Applies one event. A finished upload ignores it. */
export function step(upload: MachineSnapshot, event: UploadEvent): MachineSnapshot {
  if (FINAL_STATES.includes(upload.state)) return upload;
  const snapshot = SteppedSnapshot.snapshotOf(upload);
  return new SteppedSnapshot(transition(reducer, snapshot, event)[0]);
}

export function fold(
  events: Iterable<UploadEvent>,
  from: MachineSnapshot = INITIAL_SNAPSHOT,
): MachineSnapshot {
  let upload = from;
  for (const event of events) upload = step(upload, event);
  return upload;
}
