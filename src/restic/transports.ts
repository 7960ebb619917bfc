import { once } from 'node:events';
import { lstat, unlink } from 'node:fs/promises';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { connect } from 'node:net';
import { Duplex, type Readable, type Writable } from 'node:stream';
import { ignoreError } from '../base/ignore-error.js';
import { releaseBuffer } from '../base/release-buffer.js';
import { messageOf, systemCodeOf, WaybillError } from '../errors.js';
import type { RestRequest, RestResponse } from './handler.js';

const MAX_CONNECTIONS = 256;
/** restic keeps an idle connection for 90 s, and must be the one to close it. */
const KEEP_ALIVE_MS = 120_000;
/** HTTP/2's usual window of 64 KiB would make every pack wait for acknowledgements. */
const STREAM_WINDOW_BYTES = 2 ** 20;
const MAX_STREAMS = 64;

export type Handle = (request: RestRequest, response: RestResponse) => void;

/** A server that is running. */
export interface Transport {
  /** Resolves when it has no more clients and takes none. */
  readonly ended: Promise<unknown>;
  /** Takes no new request. */
  stopAccepting(): void;
  /** Cuts every connection. */
  destroy(): void;
}

export type ListenAddress =
  { readonly path: string } | { readonly host?: string; readonly port: number };

/** Serves one client, with clear-text HTTP/2 on a pair of streams, as restic expects of rclone. */
export function serveStreams(input: Readable, output: Writable, handle: Handle): Transport {
  const settings = {
    initialWindowSize: STREAM_WINDOW_BYTES,
    maxConcurrentStreams: MAX_STREAMS,
    maxFrameSize: 2 ** 20,
  };
  const server = http2.createServer({ settings, maxSessionMemory: 256 }, handle);
  const connection = connectionOver(input, output);
  const ended = new Promise((resolve) => {
    for (const event of ['end', 'close', 'error']) connection.on(event, resolve);
    server.on('session', (session) => {
      session.setLocalWindowSize(MAX_STREAMS * STREAM_WINDOW_BYTES);
      session.on('error', resolve).on('close', resolve);
    });
  });
  server.emit('connection', connection);
  return { ended, stopAccepting: () => undefined, destroy: () => void connection.destroy() };
}

/** The session copies all that it reads and writes. Freeing that at once saves full collections. */
function connectionOver(input: Readable, output: Writable): Duplex {
  const connection = new Duplex({
    read: () => void input.resume(),
    writev(writes: { chunk: Buffer }[], done) {
      const onWritten = (error?: Error | null): void => {
        for (const { chunk } of writes) releaseBuffer(chunk);
        done(error);
      };
      output.cork();
      for (const [index, { chunk }] of writes.entries()) {
        output.write(chunk, index === writes.length - 1 ? onWritten : undefined);
      }
      output.uncork();
    },
  });
  input.on('data', (chunk: Buffer) => {
    if (!connection.push(chunk)) input.pause();
    else if (connection.readableLength === 0) releaseBuffer(chunk);
  });
  input.on('end', () => connection.push(null));
  for (const stream of [input, output]) stream.on('error', (error) => connection.destroy(error));
  return connection;
}

/** Serves HTTP/1.1 on a port or a Unix socket. Resolves to where it listens. */
export async function listen(
  address: ListenAddress,
  tls: { readonly cert: Buffer; readonly key: Buffer } | undefined,
  handle: Handle,
): Promise<Transport & { readonly url: string }> {
  // A body may wait unread for as long as the uploads before it take.
  const options = { requestTimeout: 0, headersTimeout: 60_000, keepAliveTimeout: KEEP_ALIVE_MS };
  let server: http.Server;
  try {
    server = tls
      ? https.createServer({ ...options, ...tls }, handle)
      : http.createServer(options, handle);
    server.maxConnections = MAX_CONNECTIONS;
    server.on('connection', (socket) => socket.setKeepAlive(true, 60_000));
    if ('path' in address) await removeStaleSocket(address.path);
    await once(server.listen(address), 'listening');
  } catch (cause) {
    throw new WaybillError('INVALID_CONFIG', `Cannot listen there: ${messageOf(cause)}.`, {
      cause,
    });
  }
  const scheme = tls ? 'https' : 'http';
  const bound = server.address() ?? '';
  const url =
    typeof bound === 'string'
      ? `${scheme}+unix://${bound}:/`
      : `${scheme}://${bound.family === 'IPv6' ? `[${bound.address}]` : bound.address}:${bound.port}/`;
  return {
    url,
    ended: new Promise((resolve) => server.once('close', resolve)),
    stopAccepting: () => void server.close(),
    destroy: () => server.closeAllConnections(),
  };
}

/** A killed server leaves its socket behind. One that still answers is left alone. */
async function removeStaleSocket(path: string): Promise<void> {
  if (!(await lstat(path).catch(ignoreError))?.isSocket()) return;
  const socket = connect(path);
  const error: unknown = await once(socket, 'connect').catch((refusal: unknown) => refusal);
  socket.destroy();
  if (systemCodeOf(error) === 'ECONNREFUSED') await unlink(path);
}
