import { ignoreError } from '../../base/ignore-error.js';
import { StorageError } from '../storage-error.js';
import type { Call } from '../storage-server.js';
import { SftpChannel } from './sftp-channel.js';
import { SftpSession } from './sftp-session.js';
import { sshNotStarted } from './ssh-errors.js';
import type { SshTarget } from './ssh-process.js';

/** A connection that has been silent for this long is replaced when a caller gives up on it. */
const MAX_SILENCE_MS = 10_000;
/** After a login has failed, requests get the same error for this long, and start no process. */
const TRANSIENT_FAILURE_MS = 500;
/** A server may ban an address from which logins keep failing. */
const PERMANENT_FAILURE_MS = 60_000;

/** One connection, which is made when it is first needed, and again after it is lost. */
class Connection {
  channel: SftpChannel | undefined;
  readonly #target: SshTarget;
  readonly #onReply: () => void;
  readonly #transientFailureMs: number;
  #opening: Promise<SftpSession> | undefined;
  #session: SftpSession | undefined;
  #failure: { readonly error: StorageError; readonly atMs: number } | undefined;

  constructor(target: SshTarget, onReply: () => void, transientFailureMs: number) {
    this.#target = target;
    this.#onReply = onReply;
    this.#transientFailureMs = transientFailureMs;
  }

  get ready(): SftpSession | undefined {
    return this.#session?.channel.isOpen ? this.#session : undefined;
  }

  async session(): Promise<SftpSession> {
    if (this.ready) return this.ready;
    if (this.#failure) {
      const { error, atMs } = this.#failure;
      const waitMs = error.fault === 'permanent' ? PERMANENT_FAILURE_MS : this.#transientFailureMs;
      if (Math.abs(this.#target.clock.now() - atMs) < waitMs) throw error;
    }
    return (this.#opening ??= this.#open().finally(() => (this.#opening = undefined)));
  }

  async #open(): Promise<SftpSession> {
    this.channel = undefined;
    try {
      this.channel = new SftpChannel(this.#target);
      this.#session = new SftpSession(this.channel, await this.channel.opened, this.#onReply);
      this.#failure = undefined;
      return this.#session;
    } catch (cause) {
      const error = cause instanceof StorageError ? cause : sshNotStarted(cause);
      this.#failure = { error, atMs: this.#target.clock.now() };
      void this.channel?.close(error);
      throw error;
    }
  }
}

/**
 * The connections to one server. The main one carries every kind of request. SSH lets a connection
 * have only 2 MiB on its way, so long writes also use a second, if the server allows one.
 */
export class SftpConnections {
  readonly #target: SshTarget;
  readonly #main: Connection;
  readonly #second: Connection;
  readonly #calls = new Set<{ readonly call: Call }>();
  #closed: StorageError | undefined;

  constructor(target: SshTarget) {
    this.#target = target;
    // Requests are answered in turn, so any reply is progress for every call that waits.
    const onReply = (): void => this.#calls.forEach(({ call }) => call.onProgress?.());
    this.#main = new Connection(target, onReply, TRANSIENT_FAILURE_MS);
    this.#second = new Connection(target, onReply, PERMANENT_FAILURE_MS);
  }

  main(): Promise<SftpSession> {
    return this.#closed ? Promise.reject(this.#closed) : this.#main.session();
  }

  /** The second session if it is ready. If not, this begins to open it for a later write. */
  second(): SftpSession | undefined {
    if (!this.#closed) this.#second.session().catch(ignoreError);
    return this.#second.ready;
  }

  /** Follows a request until the returned function is called. */
  watch(call: Call): () => void {
    const watched = { call };
    this.#calls.add(watched);
    return () => {
      this.#calls.delete(watched);
      if (call.signal.aborted) this.#dropSilentConnections();
    };
  }

  async close(): Promise<void> {
    const message = `The connection to ${this.#target.address.host} was closed.`;
    this.#closed ??= new StorageError('transient', message);
    const reason = this.#closed;
    await Promise.all(this.#channels().map((channel) => channel.close(reason)));
  }

  #dropSilentConnections(): void {
    for (const channel of this.#channels()) {
      if (channel.silentMs < MAX_SILENCE_MS) continue;
      const message = `${this.#target.address.host} stopped answering.`;
      void channel.close(new StorageError('transient', message));
    }
  }

  #channels(): SftpChannel[] {
    return [this.#main, this.#second].flatMap(({ channel }) => channel ?? []);
  }
}
