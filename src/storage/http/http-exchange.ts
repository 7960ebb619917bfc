import type { ClientRequest, IncomingMessage } from 'node:http';
import { wrongLength } from '../request-errors.js';
import { StorageError } from '../storage-error.js';
import {
  brokenConnection,
  earlyReply,
  type HttpReply,
  type HttpRequest,
  isSuccess,
  longReply,
  type StreamedBody,
} from './http-message.js';
import { ReplyBody } from './reply-body.js';

/** One request and its reply. */
export class HttpExchange {
  readonly reply: Promise<HttpReply>;
  readonly #outgoing: ClientRequest;
  readonly #request: HttpRequest;
  readonly #peer: string;
  #resolve: (reply: HttpReply) => void = () => undefined;
  #reject: (error: unknown) => void = () => undefined;
  #wakeWriter: () => void = () => undefined;
  #sending: Promise<void> = Promise.resolve();
  #httpStatus: number | undefined;
  #isOver = false;

  /** `peer` is what errors call the other end of the connection. */
  constructor(outgoing: ClientRequest, request: HttpRequest, peer = outgoing.host) {
    this.#peer = peer;
    this.#outgoing = outgoing;
    this.#request = request;
    this.reply = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    outgoing.on('error', (error) => this.#onConnectionError(error));
    outgoing.on('response', (incoming) => this.#receive(incoming));
    outgoing.on('close', () => {
      if (this.#httpStatus === undefined) this.#onConnectionError(undefined);
    });
  }

  /** Rejects the reply, and destroys the connection. */
  fail(error: unknown): void {
    if (this.#isOver) return;
    this.#end();
    this.#outgoing.destroy();
    this.#reject(error);
  }

  #end(): void {
    this.#isOver = true;
    this.#wakeWriter();
  }

  /** Call this once the request has a connection that can be trusted. */
  send(): void {
    const { body } = this.#request;
    if (this.#isOver) return;
    if (body === undefined || body instanceof Uint8Array) this.#outgoing.end(body);
    else this.#sending = this.#stream(body).catch((error: unknown) => this.fail(error));
  }

  async #stream({ length, slices }: StreamedBody): Promise<void> {
    let leftBytes = length;
    for await (const slice of slices) {
      leftBytes -= slice.length;
      if (leftBytes < 0) break;
      if (!(await this.#write(slice, leftBytes === 0))) return;
    }
    if (leftBytes !== 0) throw wrongLength(length);
  }

  /**
   * Writes a slice, and waits until the socket has taken it. Resolves to false if the exchange
   * ended.
   */
  async #write(slice: Uint8Array, last: boolean): Promise<boolean> {
    if (this.#isOver) return false;
    await new Promise<void>((resolve) => {
      this.#wakeWriter = resolve;
      // A failed write is followed by the request's error, or by the refusal that caused it.
      this.#outgoing.write(slice, (error) => error ?? resolve());
      if (last) this.#outgoing.end();
    });
    return !this.#isOver;
  }

  #receive(incoming: IncomingMessage): void {
    const status = incoming.statusCode ?? 0;
    const succeeded = isSuccess(status);
    const body = new ReplyBody(status, this.#request);
    const whole = (): HttpReply => ({ status, headers: headersOf(incoming), body: body.bytes() });

    this.#httpStatus = status;
    incoming.on('error', (error) => this.#onConnectionError(error));
    if (succeeded && !this.#outgoing.writableEnded) {
      this.fail(earlyReply(status));
      return;
    }
    incoming.on('data', (chunk: Uint8Array) => {
      if (this.#isOver) return;
      const fits = body.add(chunk);
      if (succeeded && fits) this.#request.onProgress?.();
      else if (succeeded) this.fail(longReply(status, this.#request));
      else if (!fits) this.#answer(whole(), false);
    });
    incoming.on('end', () => {
      if (succeeded) void this.#sending.then(() => this.#answer(whole(), true));
      else this.#answer(whole(), this.#outgoing.writableFinished);
    });
  }

  #answer(reply: HttpReply, keepConnection: boolean): void {
    if (this.#isOver) return;
    this.#end();
    if (!keepConnection) this.#outgoing.destroy();
    this.#resolve(reply);
  }

  #onConnectionError(error: Error | undefined): void {
    if (error instanceof StorageError) this.fail(error);
    else this.fail(brokenConnection(this.#peer, error, this.#httpStatus));
  }
}

function headersOf({ headers }: IncomingMessage): HttpReply['headers'] {
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, String(value)]));
}
