import { initialTransition, transition, type ActorLogic, type SnapshotFrom } from 'xstate';
import type { UploadContext } from './context.js';
import { FINAL_STATES, type UploadEvent, type UploadState } from './events.js';
import { uploadMachine } from './upload-machine.js';

type Snapshot = SnapshotFrom<typeof uploadMachine>;

/** An upload after some of its events. It is plain JSON. */
export interface Upload {
  readonly state: UploadState;
  readonly context: UploadContext;
}

/** Keeps XState's own form of an upload out of sight beside it, for that is slow to rebuild. */
class SteppedUpload implements Upload {
  readonly state: UploadState;
  readonly context: UploadContext;
  readonly #snapshot: Snapshot;

  constructor(snapshot: Snapshot) {
    this.state = snapshot.value;
    this.context = snapshot.context;
    this.#snapshot = snapshot;
  }

  static snapshotOf(upload: Upload): Snapshot {
    if (#snapshot in upload) return upload.#snapshot;
    return uploadMachine.resolveState({ value: upload.state, context: upload.context });
  }
}

const [INITIAL] = initialTransition(uploadMachine);

/** `transition` asks for the initial snapshot on every call, and the machine would make it anew. */
const reducer: ActorLogic<Snapshot, UploadEvent> = {
  getInitialSnapshot: () => INITIAL,
  getPersistedSnapshot: (snapshot) => snapshot,
  transition: (snapshot, event, scope) => uploadMachine.transition(snapshot, event, scope),
};

/** An upload before its first event. */
export const BLANK_UPLOAD: Upload = new SteppedUpload(INITIAL);

/** The upload after one more event. A finished upload stays as it is. */
export function step(upload: Upload, event: UploadEvent): Upload {
  if (FINAL_STATES.includes(upload.state)) return upload;
  const snapshot = SteppedUpload.snapshotOf(upload);
  return new SteppedUpload(transition(reducer, snapshot, event)[0]);
}

export function fold(events: Iterable<UploadEvent>, from: Upload = BLANK_UPLOAD): Upload {
  let upload = from;
  for (const event of events) upload = step(upload, event);
  return upload;
}
