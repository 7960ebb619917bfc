/**
 * An HTTP proxy in front of a real S3 server. It logs S3 operations, and makes the faults that a healthy
 * server will not make on demand.
 *
 * proxy
 *   port
 *   log                   each request: { operation, key, part, uploadId, bytes, status }
 *   decide                set it to (request) => a fault or nothing, perhaps after a wait
 *   once(operation, fault)   decides so for the next request of that kind
 *   rewrite               if set, (request, text) => the text of a listing, as the client gets it
 *   pageSize              if set, the server is asked for listings in pages of this size
 *   stop()
 *
 * Faults
 *   'lose-reply'                  the server does it, and the connection breaks
 *   'drop'                        the server never sees it
 *   'flip-bit'                    the body is damaged on its way
 *   { uploadId }                  the server is asked about this upload instead
 *   { status, body, headers }     this is the answer, and the server never sees the request
 */
import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { queryOf, signedHeaders } from './s3-bucket.js';

const PAGE_PARAMETERS = {
  ListObjects: 'max-keys',
  ListUploads: 'max-uploads',
  ListParts: 'max-parts',
};

export async function startS3Proxy(server) {
  const listener = createServer((incoming, outgoing) => {
    relay(server, proxy, incoming, outgoing).catch(() => outgoing.destroy());
  });
  const proxy = {
    log: [],
    decide: () => undefined,
    rewrite: undefined,
    pageSize: undefined,
    once(operation, fault) {
      const faults = [fault];
      proxy.decide = (request) => (request.operation === operation ? faults.pop() : undefined);
    },
    async stop() {
      listener.closeAllConnections();
      await new Promise((resolve) => listener.close(resolve));
    },
  };
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  proxy.port = listener.address().port;
  return proxy;
}

/** A fault that answers as S3 does with an error. */
export function s3Error(status, code, message = '') {
  const error = `<Error><Code>${code}</Code><Message>${message}</Message></Error>`;
  return { status, body: `<?xml version="1.0" encoding="UTF-8"?>\n   \n${error}` };
}

async function relay(server, proxy, incoming, outgoing) {
  const { method } = incoming;
  const url = new URL(incoming.url, `http://127.0.0.1:${server.port}`);
  const body = await buffer(incoming);
  const key = url.pathname.split('/').slice(2).join('/');
  const operation = operationOf(method, key, url.searchParams);
  const entry = {
    operation,
    key,
    part: Number(url.searchParams.get('partNumber')),
    uploadId: url.searchParams.get('uploadId'),
    bytes: body.length,
  };
  proxy.log.push(entry);

  const fault = await proxy.decide(entry);
  if (fault === 'drop') return outgoing.destroy();
  if (fault?.status) return outgoing.writeHead(fault.status, fault.headers).end(fault.body);
  if (fault === 'flip-bit') body[body.length >> 1] ^= 1;

  let { headers, url: path } = incoming;
  const isPaged = proxy.pageSize && operation in PAGE_PARAMETERS;
  if (isPaged) url.searchParams.set(PAGE_PARAMETERS[operation], proxy.pageSize);
  if (fault?.uploadId) url.searchParams.set('uploadId', fault.uploadId);
  if (isPaged || fault?.uploadId) {
    url.search = queryOf(url.searchParams);
    headers = signedHeaders(server, method, url);
    path = url.pathname + url.search;
  }
  const options = { host: '127.0.0.1', port: server.port, method, path, headers, agent: false };
  const [reply] = await once(
    httpRequest(options)
      .on('error', () => undefined)
      .end(body),
    'response',
  );
  const answer = await buffer(reply);
  entry.status = reply.statusCode;
  if (fault === 'lose-reply') outgoing.destroy();
  else if (proxy.rewrite && operation in PAGE_PARAMETERS) {
    outgoing.writeHead(reply.statusCode).end(proxy.rewrite(entry, String(answer)));
  } else outgoing.writeHead(reply.statusCode, reply.headers).end(answer);
}

function operationOf(method, key, query) {
  if (query.has('uploads')) return method === 'GET' ? 'ListUploads' : 'Create';
  if (query.get('max-parts') === '1') return 'HasUpload';
  if (query.has('uploadId')) {
    return { GET: 'ListParts', PUT: 'PutPart', POST: 'Complete', DELETE: 'Abort' }[method];
  }
  return key === '' ? 'ListObjects' : { GET: 'Get', PUT: 'Put', DELETE: 'Delete' }[method];
}
