import { StorageError } from '../storage-error.js';
import {
  badPacket,
  encodePacket,
  PacketSplitter,
  PROTOCOL_VERSION,
  REPLY,
  REQUEST,
  type Field,
  type PacketReader,
} from './packets.js';
import { notSftp } from './ssh-errors.js';
import { SshProcess, type SshTarget } from './ssh-process.js';

/** The greeting has no id. It waits under this one, which no request gets. */
const GREETING_ID = -1;

interface Waiter {
  readonly resolve: (reply: PacketReader) => void;
  readonly reject: (error: StorageError) => void;
}

/** Requests and their replies over one `ssh`. While none is open, it lets Node exit. */
export class SftpChannel {
  /** Resolves to the names of the server's extensions, once it has greeted. */
  readonly opened: Promise<ReadonlySet<string>>;
  readonly #target: SshTarget;
  readonly #ssh: SshProcess;
  readonly #splitter = new PacketSplitter();
  readonly #waiting = new Map<number, Waiter>();
  #lastId = 0;
  #silentSince = 0;
  #failure: StorageError | undefined;
  #stopped: Promise<void> | undefined;

  constructor(target: SshTarget) {
    this.#target = target;
    this.#ssh = new SshProcess(target, {
      received: (chunk) => this.#receive(chunk),
      ended: (error) => void this.close(error),
    });
    this.opened = this.#send(GREETING_ID, REQUEST.init, [PROTOCOL_VERSION]).then(extensionsOf);
  }

  get isOpen(): boolean {
    return !this.#failure && this.#ssh.isRunning;
  }

  /** How long requests have waited without a byte from the server. */
  get silentMs(): number {
    return this.#waiting.size === 0 ? 0 : this.#target.clock.now() - this.#silentSince;
  }

  /** The fields are copied and sent before this returns, so requests keep their order. */
  request(type: number, ...fields: Field[]): Promise<PacketReader> {
    this.#lastId = (this.#lastId + 1) % 2 ** 32;
    return this.#send(this.#lastId, type, [this.#lastId, ...fields]);
  }

  /** Fails every open request, and ends `ssh`. The first reason stands. */
  close(reason: StorageError): Promise<void> {
    this.#failure ??= reason;
    for (const { reject } of this.#waiting.values()) reject(this.#failure);
    this.#waiting.clear();
    return (this.#stopped ??= this.#ssh.stop());
  }

  #send(id: number, type: number, fields: readonly Field[]): Promise<PacketReader> {
    if (this.#failure) return Promise.reject(this.#failure);
    return new Promise((resolve, reject) => {
      this.#ssh.send(encodePacket(type, fields));
      if (this.#waiting.size === 0) {
        this.#silentSince = this.#target.clock.now();
        this.#ssh.keepNodeAlive(true);
      }
      this.#waiting.set(id, { resolve, reject });
    });
  }

  #receive(chunk: Buffer): void {
    this.#silentSince = this.#target.clock.now();
    try {
      for (const packet of this.#splitter.split(chunk)) this.#deliver(packet);
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
      void this.close(this.#waiting.has(GREETING_ID) ? notSftp(this.#target.address) : error);
    }
  }

  #deliver(packet: PacketReader): void {
    const isGreeting = packet.type === REPLY.version;
    if (isGreeting && packet.uint32() !== PROTOCOL_VERSION) throw badPacket('its version is not 3');
    const id = isGreeting ? GREETING_ID : packet.uint32();
    const waiter = this.#waiting.get(id);
    if (!waiter) throw badPacket('it answers no request');
    this.#waiting.delete(id);
    if (this.#waiting.size === 0) this.#ssh.keepNodeAlive(false);
    waiter.resolve(packet);
  }
}

function extensionsOf(greeting: PacketReader): Set<string> {
  const names = new Set<string>();
  while (!greeting.isAtEnd) {
    names.add(greeting.text());
    greeting.bytes();
  }
  return names;
}
