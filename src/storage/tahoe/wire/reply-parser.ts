import { badReply, type HttpReply } from '../../http/http-message.js';
import { StorageError } from '../../storage-error.js';

/** The most that may come between two bytes of content: heads, chunk sizes and trailers. */
const MAX_FRAMING_BYTES = 16 * 1024;
const LINE_FEED = 10;
const STATUS_LINE = /^HTTP\/1\.([01]) ([1-9]\d\d)(?: [^\r]*)?$/;
const HEADER_LINE = /^([\w!#$%&'*+.^`|~-]+):([^\r]*)$/;
const CHUNK_LINE = /^([\da-f]{1,12})(?:;[^\r]*)?$/i;

export interface ReplyHead extends Omit<HttpReply, 'body'> {
  /** Whether the server hangs up after this reply. */
  readonly isLast: boolean;
}

export interface ReplyListener {
  onHead(head: ReplyHead): void;
  /** The bytes are lent until this returns. */
  onContent(bytes: Uint8Array): void;
  onEnd(): void;
}

type Expecting =
  | 'status'
  | 'header'
  | 'content'
  | 'chunk-size'
  | 'chunk'
  | 'chunk-end'
  | 'trailer'
  | 'hang-up'
  | 'nothing';

/** Reads the HTTP/1.1 replies of one connection. It refuses all framing that is in any doubt. */
export class ReplyParser {
  readonly #listener: ReplyListener;
  #expecting: Expecting = 'status';
  #line = '';
  #framingBytes = 0;
  #leftBytes = 0;
  #status = 0;
  #isOldProtocol = false;
  #headers = new Map<string, string>();

  constructor(listener: ReplyListener) {
    this.#listener = listener;
  }

  /** Throws a `StorageError` at the first flaw. */
  feed(bytes: Buffer): void {
    for (let at = 0; at < bytes.length && this.#expecting !== 'nothing';) {
      at = this.#leftBytes > 0 ? this.#readContent(bytes, at) : this.#readFraming(bytes, at);
    }
  }

  /** The server has hung up, which is how a reply without a length ends. */
  finish(): void {
    if (this.#expecting === 'hang-up') this.#end();
  }

  /** Ignores all that follows, even in the middle of `feed`. */
  stop(): void {
    this.#expecting = 'nothing';
  }

  #readContent(bytes: Buffer, at: number): number {
    const end = Math.min(bytes.length, at + this.#leftBytes);
    this.#leftBytes -= end - at;
    this.#framingBytes = 0;
    this.#listener.onContent(bytes.subarray(at, end));
    if (this.#leftBytes === 0 && this.#expecting === 'chunk') this.#expecting = 'chunk-end';
    if (this.#leftBytes === 0 && this.#expecting === 'content') this.#end();
    return end;
  }

  #readFraming(bytes: Buffer, at: number): number {
    const lineFeed = bytes.indexOf(LINE_FEED, at);
    const end = lineFeed < 0 ? bytes.length : lineFeed + 1;
    this.#framingBytes += end - at;
    if (this.#framingBytes > MAX_FRAMING_BYTES) throw this.#flaw('its head is too long');
    const line = this.#line + bytes.toString('latin1', at, end);
    this.#line = lineFeed < 0 ? line : '';
    if (lineFeed < 0) return end;
    if (!line.endsWith('\r\n')) throw this.#flaw('a line ends wrongly');
    this.#takeLine(line.slice(0, -2));
    return end;
  }

  #takeLine(line: string): void {
    if (this.#expecting === 'status') this.#takeStatus(line);
    else if (this.#expecting === 'chunk-size') this.#takeChunkSize(line);
    else if (this.#expecting === 'chunk-end') {
      if (line !== '') throw this.#flaw('a chunk is longer than it says');
      this.#expecting = 'chunk-size';
    } else if (this.#expecting === 'header') {
      if (line === '') this.#takeHead();
      else this.#takeHeader(line);
    } else if (line === '') this.#end();
  }

  #takeStatus(line: string): void {
    const [, minor, status] = STATUS_LINE.exec(line) ?? [];
    this.#status = Number(status ?? 0);
    if (status === undefined) throw this.#flaw('it is not HTTP');
    this.#isOldProtocol = minor === '0';
    this.#headers = new Map();
    this.#expecting = 'header';
  }

  #takeHeader(line: string): void {
    const [, spelling, padded] = HEADER_LINE.exec(line) ?? [];
    if (spelling === undefined || padded === undefined) throw this.#flaw('a header is malformed');
    const [name, value] = [spelling.toLowerCase(), padded.trim()];
    const earlier = this.#headers.get(name);
    this.#headers.set(name, earlier === undefined ? value : `${earlier}, ${value}`);
  }

  #takeHead(): void {
    const status = this.#status;
    if (status < 200) {
      this.#expecting = 'status';
      return;
    }
    this.#frameContent();
    const isEmpty = this.#expecting === 'content' && this.#leftBytes === 0;
    const closes = /\bclose\b/i.test(this.#headers.get('connection') ?? '');
    const isLast = closes || this.#isOldProtocol || this.#expecting === 'hang-up';
    this.#listener.onHead({ status, headers: Object.fromEntries(this.#headers), isLast });
    if (isEmpty && this.#expecting !== 'nothing') this.#end();
  }

  #frameContent(): void {
    const length = this.#headers.get('content-length');
    const coding = this.#headers.get('transfer-encoding');
    if (this.#status === 204 || this.#status === 304) this.#expect('content', 0);
    else if (coding === undefined && length === undefined) this.#expect('hang-up', Infinity);
    else if (coding === undefined && /^\d{1,16}$/.test(length ?? '')) {
      this.#expect('content', Number(length));
    } else if (coding?.toLowerCase() === 'chunked' && length === undefined) {
      this.#expect('chunk-size', 0);
    } else throw this.#flaw('its length is in doubt');
  }

  #takeChunkSize(line: string): void {
    const [, digits] = CHUNK_LINE.exec(line) ?? [];
    if (digits === undefined) throw this.#flaw('a chunk has no size');
    const size = parseInt(digits, 16);
    this.#expect(size > 0 ? 'chunk' : 'trailer', size);
  }

  #expect(next: Expecting, contentBytes: number): void {
    this.#expecting = next;
    this.#leftBytes = contentBytes;
  }

  #end(): void {
    this.#expect('status', 0);
    this.#framingBytes = 0;
    this.#status = 0;
    this.#listener.onEnd();
  }

  #flaw(flaw: string): StorageError {
    if (this.#status > 0) return badReply(this.#status, flaw);
    return new StorageError('transient', `The server's reply makes no sense: ${flaw}.`);
  }
}
