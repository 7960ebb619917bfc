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

/** XState's own form of an upload, kept beside it because it is slow to rebuild. */
const snapshots = new WeakMap<Upload, Snapshot>();

const [INITIAL] = initialTransition(uploadMachine);

/** `transition` asks for the initial snapshot on every call, and the machine would make it anew. */
const reducer: ActorLogic<Snapshot, UploadEvent> = {
  getInitialSnapshot: () => INITIAL,
  getPersistedSnapshot: (snapshot) => snapshot,
  transition: (snapshot, event, scope) => uploadMachine.transition(snapshot, event, scope),
};

/** An upload before its first event. */
export const BLANK_UPLOAD: Upload = toUpload(INITIAL);

/** The upload after one more event. A finished upload stays as it is. */
export function step(upload: Upload, event: UploadEvent): Upload {
  if (FINAL_STATES.includes(upload.state)) return upload;
  const snapshot =
    snapshots.get(upload) ??
    uploadMachine.resolveState({ value: upload.state, context: upload.context });
  return toUpload(transition(reducer, snapshot, event)[0]);
}

export function fold(events: Iterable<UploadEvent>, from: Upload = BLANK_UPLOAD): Upload {
  let upload = from;
  for (const event of events) upload = step(upload, event);
  return upload;
}

function toUpload(snapshot: Snapshot): Upload {
  const upload = { state: snapshot.value, context: snapshot.context };
  snapshots.set(upload, snapshot);
  return upload;
}
