import { spawn, type ChildProcess } from 'node:child_process';
import { Socket } from 'node:net';
import { CancelScope } from '../../base/cancel-scope.js';
import { sleep, type Clock } from '../../base/clock.js';
import type { StorageError } from '../storage-error.js';
import type { SftpAddress } from './sftp-address.js';
import { sshEnded, sshNotStarted } from './ssh-errors.js';

const MAX_ERROR_CHARACTERS = 8192;
/** A jump host's process can keep the pipes open after `ssh` has ended. */
const LAST_OUTPUT_MS = 200;
const EXIT_TIMEOUT_MS = 2000;

/** These outrank the user's config. */
const SSH_OPTIONS = [
  'BatchMode=yes',
  'StrictHostKeyChecking=yes',
  'ConnectTimeout=30',
  'ServerAliveInterval=15',
  'ServerAliveCountMax=4',
  'LogLevel=ERROR',
  'Compression=no',
  // A master connection of the user's is used, but this process never becomes one.
  'ControlMaster=no',
  'ClearAllForwardings=yes',
  'ForwardAgent=no',
  'ForwardX11=no',
  'PermitLocalCommand=no',
  'RemoteCommand=none',
  'RequestTTY=no',
];

/** Where and how to log in. */
export interface SshTarget {
  readonly address: SftpAddress;
  /** A file to read in place of `~/.ssh/config`. */
  readonly sshConfig: string | undefined;
  readonly clock: Clock;
}

export interface SshListener {
  received(chunk: Buffer): void;
  ended(error: StorageError): void;
}

/** The system's `ssh`, connected to a server's SFTP subsystem. */
export class SshProcess {
  readonly #child: ChildProcess;
  readonly #clock: Clock;
  readonly #running = new CancelScope();

  constructor(target: SshTarget, listener: SshListener) {
    this.#clock = target.clock;
    const child: ChildProcess = spawn('ssh', argumentsOf(target), {
      // With no terminal, not even a jump host's `ssh` can prompt, and Ctrl-C does not end the
      // connection before an upload has stopped in good order.
      detached: process.platform !== 'win32',
      env: { ...process.env, SSH_ASKPASS_REQUIRE: 'never' },
      windowsHide: true,
    });
    this.#child = child;
    let errorText = '';
    child.stdin?.on('error', () => undefined);
    child.stdout
      ?.on('error', () => undefined)
      .on('data', (chunk: Buffer) => listener.received(chunk));
    child.stderr
      ?.on('error', () => undefined)
      .on('data', (chunk: Buffer) => {
        errorText = (errorText + chunk.toString()).slice(-MAX_ERROR_CHARACTERS);
      });
    child.on('error', (error) => {
      this.#running.cancel();
      listener.ended(sshNotStarted(error));
    });
    const output = new CancelScope();
    child.on('close', () => output.cancel());
    child.on('exit', () => {
      this.#running.cancel();
      void sleep(target.clock, LAST_OUTPUT_MS, output.signal).then(() =>
        listener.ended(sshEnded(target, errorText)),
      );
    });
  }

  get isRunning(): boolean {
    return !this.#running.signal.aborted;
  }

  send(bytes: Uint8Array): void {
    this.#child.stdin?.write(bytes);
  }

  /** Sets whether this process keeps Node from exiting. When Node does exit, `ssh` follows. */
  keepNodeAlive(isWanted: boolean): void {
    const pipes = this.#pipes().filter((pipe) => pipe instanceof Socket);
    for (const handle of [this.#child, ...pipes]) {
      if (isWanted) handle.ref();
      else handle.unref();
    }
  }

  async stop(): Promise<void> {
    if (this.isRunning) this.#child.kill();
    for (const pipe of this.#pipes()) pipe?.destroy();
    await sleep(this.#clock, EXIT_TIMEOUT_MS, this.#running.signal);
    if (this.isRunning) this.#child.kill('SIGKILL');
  }

  /** They are missing if this process was out of descriptors. */
  #pipes() {
    return [this.#child.stdin, this.#child.stdout, this.#child.stderr];
  }
}

function argumentsOf({ address: { user, host, port }, sshConfig }: SshTarget): string[] {
  return [
    ...(sshConfig === undefined ? [] : ['-F', sshConfig]),
    ...SSH_OPTIONS.flatMap((option) => ['-o', option]),
    ...(user === undefined ? [] : ['-l', user]),
    ...(port === undefined ? [] : ['-p', String(port)]),
    '-s',
    '--',
    host,
    'sftp',
  ];
}
