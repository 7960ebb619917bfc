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

/** Keeps XState's own form of an upload out of sight beside it, for that is slow to rebuild. */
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

/** `transition` asks for the initial snapshot on every call, and the machine would make it anew. */
const reducer: ActorLogic<XStateSnapshot, UploadEvent> = {
  getInitialSnapshot: () => INITIAL,
  getPersistedSnapshot: (snapshot) => snapshot,
  transition: (snapshot, event, scope) => uploadMachine.transition(snapshot, event, scope),
};

/** An upload before its first event. */
export const INITIAL_SNAPSHOT: MachineSnapshot = new SteppedSnapshot(INITIAL);

/** The upload after one more event. A finished upload stays as it is. */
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
