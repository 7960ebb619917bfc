import type {
  ClientRequest,
  IncomingHttpHeaders,
  IncomingMessage,
  OutgoingHttpHeaders,
} from 'node:http';
import { systemCodeOf } from '../../errors.js';
import { StorageError } from '../storage-error.js';
import type { KeyPin } from './key-pin.js';
import { ReplyBody } from './reply-body.js';

/** The rest of a refusal's text is not read. */
const MAX_REFUSAL_BYTES = 16 * 1024;

/** Bytes that are made as they are sent. */
export interface StreamedBody {
  readonly length: number;
  /** Each slice is lent until the next is asked for. Their error is passed on as it is. */
  readonly slices: AsyncIterable<Uint8Array>;
}

export interface HttpRequest {
  readonly method: 'GET' | 'PUT' | 'POST' | 'PATCH' | 'DELETE';
  readonly path: string;
  readonly headers: OutgoingHttpHeaders;
  readonly body?: Uint8Array | StreamedBody;
  /** A successful reply that is longer is an error. */
  readonly maxReplyBytes: number;
  /** Called as the bytes of a successful reply arrive. */
  readonly onProgress?: () => void;
}

export interface HttpReply {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Uint8Array;
}

/** One request and its reply. Nothing is written until the peer has passed the pin, if any. */
export class HttpExchange {
  readonly reply: Promise<HttpReply>;
  readonly #outgoing: ClientRequest;
  readonly #request: HttpRequest;
  #resolve: (reply: HttpReply) => void = () => undefined;
  #reject: (error: unknown) => void = () => undefined;
  #wakeWriter: () => void = () => undefined;
  #sending: Promise<void> = Promise.resolve();
  #httpStatus: number | undefined;
  #over = false;

  constructor(outgoing: ClientRequest, request: HttpRequest, pin: KeyPin | undefined) {
    this.#outgoing = outgoing;
    this.#request = request;
    this.reply = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    outgoing.on('error', (error) => this.#broke(error));
    outgoing.on('response', (incoming) => this.#receive(incoming));
    outgoing.on('close', () => {
      if (this.#httpStatus === undefined) this.#broke(undefined);
    });
    outgoing.on('socket', (socket) => {
      if (pin) pin.check(socket, (matches) => (matches ? this.#send() : this.fail(wrongKey())));
      else this.#send();
    });
  }

  /** Ends the exchange, and its connection with it. */
  fail(error: unknown): void {
    if (this.#over) return;
    this.#end();
    this.#outgoing.destroy();
    this.#reject(error);
  }

  #end(): void {
    this.#over = true;
    this.#wakeWriter();
  }

  #send(): void {
    const { body } = this.#request;
    if (this.#over) return;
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

  /** Resolves once the socket has done with the slice, to whether to go on. */
  async #write(slice: Uint8Array, last: boolean): Promise<boolean> {
    if (this.#over) return false;
    await new Promise<void>((resolve) => {
      this.#wakeWriter = resolve;
      // A failed write is followed by the request's error, or by the refusal that caused it.
      this.#outgoing.write(slice, (error) => error ?? resolve());
      if (last) this.#outgoing.end();
    });
    return !this.#over;
  }

  #receive(incoming: IncomingMessage): void {
    const { statusCode: status = 0, headers } = incoming;
    const { maxReplyBytes, onProgress } = this.#request;
    const succeeded = status >= 200 && status < 300;
    const body = new ReplyBody(succeeded ? maxReplyBytes : MAX_REFUSAL_BYTES);
    const whole = (): HttpReply => ({ status, headers, body: body.bytes() });

    this.#httpStatus = status;
    incoming.on('error', (error) => this.#broke(error));
    if (succeeded && !this.#outgoing.writableEnded) {
      this.fail(badReply(status, 'it came before the request was sent in full'));
      return;
    }
    incoming.on('data', (chunk: Uint8Array) => {
      if (this.#over) return;
      const fits = body.add(chunk);
      if (succeeded && fits) onProgress?.();
      else if (succeeded) this.fail(badReply(status, `it is longer than ${maxReplyBytes} bytes`));
      else if (!fits) this.#answer(whole(), false);
    });
    incoming.on('end', () => {
      if (succeeded) void this.#sending.then(() => this.#answer(whole(), true));
      else this.#answer(whole(), this.#outgoing.writableFinished);
    });
  }

  #answer(reply: HttpReply, keepConnection: boolean): void {
    if (this.#over) return;
    this.#end();
    if (!keepConnection) this.#outgoing.destroy();
    this.#resolve(reply);
  }

  /** Only the code is passed on: Node's errors can carry the server's bytes, and so our secrets. */
  #broke(error: Error | undefined): void {
    const code = systemCodeOf(error) ?? 'ECONNRESET';
    const untrusted = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(code);
    const message = untrusted
      ? `The certificate of ${this.#outgoing.host} is not trusted (${code}). For an authority of ` +
        'your own, set NODE_EXTRA_CA_CERTS.'
      : `The connection to ${this.#outgoing.host} failed (${code}).`;
    const httpStatus = this.#httpStatus;
    this.fail(new StorageError(untrusted ? 'permanent' : 'transient', message, { httpStatus }));
  }
}

/** A reply that cannot be believed. What the request did is unknown, so asking again may help. */
export function badReply(httpStatus: number, flaw: string): StorageError {
  const message = `The server's reply (HTTP ${httpStatus}) makes no sense: ${flaw}.`;
  return new StorageError('transient', message, { httpStatus });
}

export function wrongLength(length: number): StorageError {
  return new StorageError('permanent', `The body of a write did not have its ${length} bytes.`);
}

function wrongKey(): StorageError {
  return new StorageError(
    'permanent',
    "The server's key is not the one in its address, so nothing was sent to it. If the server " +
      'was replaced, get its new address from its operator.',
  );
}
