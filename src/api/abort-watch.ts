import type { Signal } from '../journal/journal.js';
import type { UploadHandle } from '../orchestrator/upload-handle.js';

interface Watch {
  readonly uploads: Map<UploadHandle, Signal>;
  readonly listener: () => void;
}

/** Stops uploads when their signals abort, with one listener on a signal however many share it. */
export class AbortWatch {
  readonly #watches = new Map<AbortSignal, Watch>();

  watch(signal: AbortSignal, handle: UploadHandle, action: Signal): void {
    if (signal.aborted) return void handle[action]();
    const { uploads, listener } = this.#watches.get(signal) ?? this.#listen(signal);
    uploads.set(handle, action);
    const forget = (): void => {
      if (!uploads.delete(handle) || uploads.size > 0) return;
      signal.removeEventListener('abort', listener);
      this.#watches.delete(signal);
    };
    handle.whenEnded(forget);
  }

  #listen(signal: AbortSignal): Watch {
    const uploads = new Map<UploadHandle, Signal>();
    const listener = (): void => {
      for (const [handle, action] of uploads) void handle[action]();
    };
    signal.addEventListener('abort', listener, { once: true });
    const watch = { uploads, listener };
    this.#watches.set(signal, watch);
    return watch;
  }
}
