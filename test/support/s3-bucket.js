/**
 * A bucket on a real server, and a view of it that shares no code with Waybill.
 *
 * bucket
 *   name
 *   options(port?)      for s3Server() or a server entry; `port` may be a proxy's
 *   keys(), uploads()   the keys of its objects, and its unfinished uploads as { key, id }
 *   parts(upload)       → [{ number, size }]
 *   ask(method, key, query, body)   any request → Buffer
 *   copyTo(directory)
 */
import { createHmac, hash, randomBytes } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';

/** It puts the credentials in this process's environment, where children inherit them. */
export async function createBucket(server) {
  const name = `bucket-${randomBytes(6).toString('hex')}`;
  const variables = { accessKeyEnv: 'TEST_S3_KEY_ID', secretKeyEnv: 'TEST_S3_KEY' };
  process.env[variables.accessKeyEnv] = server.accessKey;
  process.env[variables.secretKeyEnv] = server.secretKey;

  async function ask(method, key = '', query = {}, body = undefined) {
    const url = new URL(`http://127.0.0.1:${server.port}/${name}/${encodeURI(key)}`);
    url.search = queryOf(query);
    const reply = await fetch(url, { method, body, headers: signedHeaders(server, method, url) });
    const bytes = Buffer.from(await reply.arrayBuffer());
    if (!reply.ok) throw new Error(`${method} ${url}: ${reply.status} ${bytes}`);
    return bytes;
  }
  const listing = async (key, query, pattern) =>
    [...String(await ask('GET', key, query)).matchAll(pattern)].map(([, ...found]) => found);

  const bucket = {
    name,
    ask,
    options: (port = server.port) => ({
      url: `s3://${name}`,
      endpoint: `http://127.0.0.1:${port}`,
      ...variables,
    }),
    async keys() {
      const keys = [];
      for (let query = { 'list-type': 2 }; ; query['start-after'] = keys.at(-1)) {
        const page = await listing('', query, /<Key>(.*?)</g);
        keys.push(...page.map(([key]) => key.replaceAll('&amp;', '&')));
        if (page.length < 1000) return keys;
      }
    },
    async uploads() {
      const found = await listing('', { uploads: '' }, /<Key>(.*?)<.*?<UploadId>(.*?)</gs).catch(
        // This is how rclone says that a bucket has never had one.
        (error) => (error.message.includes('NoSuchUpload') ? [] : Promise.reject(error)),
      );
      return found.map(([key, id]) => ({ key, id }));
    },
    async parts({ key, id }) {
      const found = await listing(key, { uploadId: id }, /<PartNumber>(\d+)<.*?<Size>(\d+)</gs);
      return found.map(([number, size]) => ({ number: Number(number), size: Number(size) }));
    },
    async copyTo(directory) {
      for (const key of await bucket.keys()) {
        await mkdir(dirname(join(directory, key)), { recursive: true });
        await writeFile(join(directory, key), await ask('GET', key));
      }
    },
  };
  await ask('PUT');
  return bucket;
}

/** Signature version 4, over the host and the date. */
export function signedHeaders({ accessKey, secretKey }, method, url) {
  const time = new Date().toISOString().replace(/[-:]|\.\d+/g, '');
  const scope = [time.slice(0, 8), 'us-east-1', 's3', 'aws4_request'];
  const headers = { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD', 'x-amz-date': time };
  const signed = Object.entries({ host: url.host, ...headers });
  const names = signed.map(([name]) => name).join(';');
  const request = [
    method,
    decodeURIComponent(url.pathname).split('/').map(escaped).join('/'),
    queryOf(url.searchParams),
    signed.map(([name, value]) => `${name}:${value}\n`).join(''),
    names,
    'UNSIGNED-PAYLOAD',
  ].join('\n');
  const text = ['AWS4-HMAC-SHA256', time, scope.join('/'), hash('sha256', request)].join('\n');
  const signature = [...scope, text].reduce(
    (key, next) => createHmac('sha256', key).update(next).digest(),
    `AWS4${secretKey}`,
  );
  const authorization =
    `AWS4-HMAC-SHA256 Credential=${accessKey}/${scope.join('/')}, SignedHeaders=${names}, ` +
    `Signature=${signature.toString('hex')}`;
  return { ...headers, authorization };
}

export function queryOf(parameters) {
  const sorted = new URLSearchParams(parameters);
  sorted.sort();
  return [...sorted].map((pair) => pair.map(escaped).join('=')).join('&');
}

function escaped(text) {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (mark) => `%${Buffer.from(mark).toString('hex').toUpperCase()}`,
  );
}
