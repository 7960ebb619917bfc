import { invariant } from '../../../errors.js';
import {
  contentLengthOf,
  type HttpReply,
  type HttpRequest,
  type StreamedBody,
} from '../../http/http-message.js';

/** A request and a reply of up to this size each may queue behind others on a connection. */
const BRIEF_BYTES = 64 * 1024;

/** One request, on its way to a connection or on one. It is settled once. */
export class Ticket {
  readonly request: HttpRequest;
  readonly reply: Promise<HttpReply>;
  readonly isBrief: boolean;
  /** Called when a request ahead of this one is answered. */
  readonly onAdvance: (() => void) | undefined;
  body: Uint8Array | StreamedBody | undefined;
  sent: 'nothing' | 'part' | 'all' = 'nothing';
  /** Set by whoever has it, to hear that its caller has left. */
  onWithdrawn: (() => void) | undefined;
  #isSettled = false;
  #resolve: (reply: HttpReply) => void = () => undefined;
  #reject: (error: unknown) => void = () => undefined;

  constructor(request: HttpRequest, onAdvance: (() => void) | undefined) {
    this.request = request;
    this.body = request.body;
    this.onAdvance = onAdvance;
    this.isBrief = Math.max(request.body?.length ?? 0, request.maxReplyBytes) <= BRIEF_BYTES;
    this.reply = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  get isSettled(): boolean {
    return this.#isSettled;
  }

  /** Its body, and its reply if that is share data, for which alone progress is reported. */
  get weightBytes(): number {
    const { body, onProgress, maxReplyBytes } = this.request;
    return (body?.length ?? 0) + (onProgress ? maxReplyBytes : 0);
  }

  answer(reply: HttpReply): void {
    this.#isSettled = true;
    this.#resolve(reply);
  }

  fail(error: unknown): void {
    this.#isSettled = true;
    this.#reject(error);
  }

  /** Fails it for a reason of our own. */
  withdraw(error: unknown): void {
    if (this.#isSettled) return;
    this.fail(error);
    this.onWithdrawn?.();
  }

  /** The request line and the headers. */
  head(authority: string): Buffer {
    const { method, path, headers } = this.request;
    const length = contentLengthOf(this.request);
    const lines = [`${method} ${path} HTTP/1.1`, `host: ${authority}`];
    if (length !== undefined) lines.push(`content-length: ${length}`);
    for (const [name, value] of Object.entries(headers)) {
      if (Array.isArray(value)) for (const item of value) lines.push(`${name}: ${item}`);
      else if (value !== undefined) lines.push(`${name}: ${value}`);
    }
    invariant(!/[^ -~]/.test(lines.join('')), "a request's head to be printable");
    return Buffer.from(`${lines.join('\r\n')}\r\n\r\n`, 'latin1');
  }
}
