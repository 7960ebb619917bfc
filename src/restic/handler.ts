import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import type { Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { unlessAborted } from '../base/cancel-scope.js';
import { releaseBuffer } from '../base/release-buffer.js';
import { Semaphore } from '../base/semaphore.js';
import { hasCode } from '../errors.js';
import type { Waybill } from '../index.js';
import type { Vault } from '../vault/index.js';
import { ClientRuns, type Client, type Connection } from './client-runs.js';
import { asHttpError, HttpError } from './http-error.js';
import { Locks, MAX_LOCK_BYTES } from './locks.js';
import { ObjectReader, parseRange, type Download } from './object-reader.js';
import { ObjectWriter } from './object-writer.js';
import { checkedBody, discard } from './request-body.js';
import type { ResticRun } from './restic-run.js';
import { routeOf, type Route } from './routes.js';

const LISTING_TYPE = 'application/vnd.x.restic.rest.v2';
const METRICS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';
/** restic's packs reach 128 MiB, and rustic's 4 GiB. */
const MAX_FILE_BYTES = 8 * 2 ** 30;
const MAX_CONFIG_BYTES = 64 * 1024;
const MAX_DOWNLOADS = 16;
const READ_ONLY =
  'The vault is read-only in this home, or is served with --at or --allow-incomplete. ' +
  '"waybill vault open --take-over" makes this home its writer.';

/** What HTTP/1 and HTTP/2 requests have in common. */
export interface RestRequest extends Readable {
  readonly method?: string;
  readonly url?: string;
  readonly headers: IncomingHttpHeaders;
  readonly socket?: Connection;
}

export interface RestResponse extends Writable {
  readonly headersSent: boolean;
  writeHead(status: number, headers: OutgoingHttpHeaders): unknown;
}

export interface HandlerOptions {
  /** Goes before every name in the vault. It is empty, or ends in `/`. */
  readonly prefix: string;
  /** Nothing but a lock can be deleted. */
  readonly appendOnly: boolean;
  /** A user reaches only the repositories below the user's own name. */
  readonly privateRepos: boolean;
  /** Resolves to the user's name, or to null. Without it, every request is let in. */
  readonly authenticate?:
    ((authorization: string | undefined) => Promise<string | null>) | undefined;
  /** Gives the text of `/metrics`. With `privateRepos`, only the user `metrics` may read it. */
  readonly metrics?: (() => Promise<string>) | undefined;
  /** Whether there is one client, which has started this process. */
  readonly isStdio: boolean;
  /** Is told of each kind of failure in a run, and of a run that is degraded or has failed. */
  onError(line: string): void;
}

type FileRoute = Extract<Route, { kind: 'config' | 'file' }>;

interface Exchange {
  readonly request: RestRequest;
  readonly response: RestResponse;
  /** Aborts when the client has left. */
  readonly signal: AbortSignal;
}

/** Answers restic's REST protocol from a vault. */
export class RestHandler {
  readonly #vault: Vault;
  readonly #options: HandlerOptions;
  readonly #locks: Locks;
  readonly #reader: ObjectReader;
  readonly #writer: ObjectWriter;
  readonly #runs: ClientRuns;
  readonly #downloads = new Semaphore(MAX_DOWNLOADS);

  constructor(waybill: Waybill, vault: Vault, options: HandlerOptions) {
    this.#vault = vault;
    this.#options = options;
    this.#locks = new Locks(waybill.notes(`waybill/restic-locks/${vault.name}`));
    this.#reader = new ObjectReader(waybill, vault);
    this.#writer = new ObjectWriter(vault);
    this.#runs = new ClientRuns(waybill, (line) => options.onError(line));
  }

  /** It never rejects. */
  async handle(request: RestRequest, response: RestResponse): Promise<void> {
    const left = new AbortController();
    response.once('close', () => left.abort('The client has left.'));
    for (const stream of [request, response]) stream.on('error', () => undefined);
    let run: ResticRun | undefined;
    try {
      const user = await this.#authenticate(request);
      if (await this.#answerMetrics(request, response, user)) return;
      const { client, route } = this.#admit(request, user);
      const { signal } = left;
      await this.#runs.answer(
        client,
        { method: request.method ?? '', route, signal },
        () => this.#dispatch({ request, response, signal }, route),
        (ofClient) => (run = ofClient),
      );
    } catch (thrown) {
      if (left.signal.aborted && !request.readableEnded) return;
      const { status, message } = asHttpError(thrown, {
        isRead: request.method === 'GET' || request.method === 'HEAD',
      });
      const isRoutine =
        status === 404 || status === 401 || (left.signal.aborted && request.method === 'GET');
      const subject = `${request.method} ${request.url}`;
      if (!isRoutine && run) run.tellError(subject, status, message);
      else if (!isRoutine) this.#options.onError(`${subject}: ${status}. ${message}`);
      if (response.headersSent) response.destroy();
      else if (!left.signal.aborted) {
        const challenge = status === 401 ? { 'www-authenticate': 'Basic realm="restic"' } : {};
        reply(response, status, request.method === 'HEAD' ? '' : `${message}\n`, challenge);
        request.resume();
      }
    }
  }

  /** Ends the runs of all clients. Call it when the server has stopped. */
  endRuns(): Promise<void> {
    return this.#runs.endAll();
  }

  async #authenticate({ headers }: RestRequest): Promise<string | undefined> {
    const user = await this.#options.authenticate?.(headers.authorization);
    if (user === null) throw new HttpError(401, 'The user name or the password is wrong.');
    return user;
  }

  /** Resolves to false if the request is for something else. */
  async #answerMetrics(
    { method, url = '' }: RestRequest,
    response: RestResponse,
    user: string | undefined,
  ): Promise<boolean> {
    const { metrics, privateRepos } = this.#options;
    if (!metrics || method !== 'GET' || url.split('?')[0] !== '/metrics') return false;
    if (privateRepos && user !== 'metrics') {
      throw new HttpError(401, 'Only the user "metrics" may read the metrics.');
    }
    reply(response, 200, await metrics(), { 'content-type': METRICS_TYPE });
    return true;
  }

  #admit(request: RestRequest, user: string | undefined): { client: Client; route: Route } {
    const { privateRepos, prefix, isStdio } = this.#options;
    const [path = ''] = (request.url ?? '').split('?');
    const route = routeOf(path);
    if (!route) throw new HttpError(404, 'That is no path of a restic repository.');
    if (privateRepos && route.repository.split('/')[0] !== user) {
      throw new HttpError(401, "That repository is not below the user's own name.");
    }
    const repository = `${this.#vault.name}:${(prefix + route.repository).slice(0, -1)}`;
    return {
      client: { user, repository, connection: isStdio ? undefined : request.socket },
      route,
    };
  }

  async #dispatch(exchange: Exchange, route: Route): Promise<void> {
    const { request, response } = exchange;
    const [, query] = (request.url ?? '').split('?');
    const base = this.#options.prefix + route.repository;
    const action = `${request.method} ${route.kind}`;
    if (action === 'POST repository') return this.#create(response, query);
    if (route.kind === 'listing' && request.method === 'GET') {
      return this.#list(response, `${base}${route.type}/`, route.type === 'locks');
    }
    if (route.kind === 'repository' || route.kind === 'listing') {
      throw new HttpError(405, 'That method is not allowed here.');
    }
    const name = base + (route.kind === 'config' ? 'config' : `${route.type}/${route.id}`);
    if (route.kind === 'file' && route.type === 'locks') return this.#onLock(exchange, route, name);
    return this.#onFile(exchange, route, name);
  }

  async #create(response: RestResponse, query: string | undefined): Promise<void> {
    if (new URLSearchParams(query).get('create') !== 'true') {
      throw new HttpError(400, 'Add ?create=true.');
    }
    // A vault has no directories to make.
    if (!(await this.#vault.isWritable())) {
      throw new HttpError(403, READ_ONLY);
    }
    reply(response, 200);
  }

  /** Nothing is sent until the listing is known to be complete, because a prune trusts it. */
  async #list(response: RestResponse, prefix: string, areLocks: boolean): Promise<void> {
    const files = [];
    for await (const { name, size } of (areLocks ? this.#locks : this.#vault).list(prefix)) {
      const id = name.slice(prefix.length);
      if (/^[0-9a-f]{64}$/.test(id)) files.push({ name: id, size });
    }
    reply(response, 200, JSON.stringify(files), { 'content-type': LISTING_TYPE });
  }

  async #onLock(exchange: Exchange, route: FileRoute, name: string): Promise<void> {
    const { request, response } = exchange;
    if (request.method === 'POST' || request.method === 'DELETE') {
      const content =
        request.method === 'POST' ? await buffer(bodyOf(request, route, MAX_LOCK_BYTES)) : null;
      await this.#locks.set(name, content);
      reply(response, 200);
      return;
    }
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      throw new HttpError(405, 'That method is not allowed here.');
    }
    const content = await this.#locks.get(name);
    if (!content) throw new HttpError(404, 'There is no such lock.');
    if (request.method === 'HEAD') {
      reply(response, 200, '', { 'content-length': content.length });
      return;
    }
    const { offset, length } = parseRange(request.headers.range, content.length);
    const chunks = [content.subarray(offset, offset + length)];
    return send(exchange, { size: content.length, offset, length }, chunks);
  }

  async #onFile(exchange: Exchange, route: FileRoute, name: string): Promise<void> {
    const { request, response, signal } = exchange;
    switch (request.method) {
      case 'HEAD': {
        reply(response, 200, '', { 'content-length': (await this.#reader.stat(name)).size });
        return;
      }
      case 'GET':
        return this.#downloads.run(async () => {
          const isPack = route.kind === 'file' && route.type === 'data';
          const download = await this.#reader.open(name, isPack, request.headers.range, signal);
          await send(exchange, download, download.chunks);
        }, signal);
      case 'POST':
        await (route.kind === 'config'
          ? this.#putConfig(request, route, name)
          : this.#putFile(request, route, name, signal));
        reply(response, 200);
        return;
      case 'DELETE':
        if (this.#options.appendOnly) throw new HttpError(403, 'This server is append-only.');
        this.#reader.forget(name);
        await this.#vault.delete(name);
        reply(response, 200);
        return;
      default:
        throw new HttpError(405, 'That method is not allowed here.');
    }
  }

  async #putFile(
    request: RestRequest,
    route: FileRoute,
    name: string,
    signal: AbortSignal,
  ): Promise<void> {
    const body = bodyOf(request, route, MAX_FILE_BYTES);
    // A name that exists is stored again too, so that restic can heal a file that has been damaged.
    if (await this.#vault.isWritable()) return this.#writer.put(name, body, signal);
    await discard(body);
    throw new HttpError(403, READ_ONLY);
  }

  /** restic 0.14 takes any failure to find a config for its absence, so none is ever replaced. */
  async #putConfig(request: RestRequest, route: FileRoute, name: string): Promise<void> {
    const bytes = await buffer(bodyOf(request, route, MAX_CONFIG_BYTES));
    try {
      await this.#vault.put(name, { bytes }, { ifAbsent: true });
    } catch (error) {
      if (!hasCode(error, 'ALREADY_EXISTS')) throw error;
      const isRepeated = bytes.equals(await buffer(this.#vault.getStream(name)));
      if (!isRepeated) throw new HttpError(403, 'This repository has a config already.');
    }
  }
}

function bodyOf(request: RestRequest, route: FileRoute, maxBytes: number): AsyncGenerator<Buffer> {
  const declared = request.headers['content-length'];
  // The request must outlive a refusal, so that the refusal can be sent.
  const chunks: AsyncIterable<Buffer> = request.iterator({ destroyOnReturn: false });
  return checkedBody(chunks, {
    id: route.kind === 'file' ? route.id : undefined,
    bytes: declared === undefined ? undefined : Number(declared),
    maxBytes,
  });
}

function reply(
  response: RestResponse,
  status: number,
  body = '',
  headers: OutgoingHttpHeaders = {},
): void {
  response.writeHead(status, {
    'content-type': 'text/plain; charset=utf-8',
    'content-length': Buffer.byteLength(body),
    ...headers,
  });
  response.end(body);
}

async function send(
  { request: { headers }, response, signal }: Exchange,
  { size, offset, length }: Omit<Download, 'chunks'>,
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): Promise<void> {
  const isPart = headers.range !== undefined && length > 0;
  response.writeHead(isPart ? 206 : 200, {
    'content-type': 'application/octet-stream',
    'content-length': length,
    ...(isPart && { 'content-range': `bytes ${offset}-${offset + length - 1}/${size}` }),
  });
  for await (const chunk of chunks) {
    const written = new Promise<void>((resolve, reject) => {
      response.write(chunk, (error) => (error ? reject(error) : resolve()));
    });
    await unlessAborted(written, signal);
    releaseBuffer(chunk);
  }
  response.end();
}
