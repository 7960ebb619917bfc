/**
 * A bucket on a radosgw, and a view of it that shares no code with Waybill: it even signs with S3's
 * older algorithm.
 *
 * bucket
 *   name
 *   options(port?)      for s3Server() or a server entry; `port` may be a proxy's
 *   keys(), uploads()   the keys of its objects, and its unfinished uploads as { key, id }
 *   parts(upload)       → [{ number, size }]
 *   ask(method, key, query, body)   any request → Buffer
 *   copyTo(directory)
 */
import { createHmac, randomBytes } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';

const SIGNED_PARAMETERS = ['partNumber', 'policy', 'uploadId', 'uploads'];

/** It puts the credentials in this process's environment, where children inherit them. */
export async function createBucket(ceph) {
  const name = `bucket-${randomBytes(6).toString('hex')}`;
  const variables = { accessKeyEnv: 'TEST_S3_KEY_ID', secretKeyEnv: 'TEST_S3_KEY' };
  process.env[variables.accessKeyEnv] = ceph.accessKey;
  process.env[variables.secretKeyEnv] = ceph.secretKey;

  async function ask(method, key = '', query = {}, body = undefined) {
    const url = new URL(`http://127.0.0.1:${ceph.port}/${name}/${encodeURI(key)}`);
    url.search = new URLSearchParams(query).toString();
    const reply = await fetch(url, { method, body, headers: signedHeaders(ceph, method, url) });
    const bytes = Buffer.from(await reply.arrayBuffer());
    if (!reply.ok) throw new Error(`${method} ${url}: ${reply.status} ${bytes}`);
    return bytes;
  }
  const listing = async (key, query, pattern) =>
    [...String(await ask('GET', key, query)).matchAll(pattern)].map(([, ...found]) => found);

  const bucket = {
    name,
    ask,
    options: (port = ceph.port) => ({
      url: `s3://${name}`,
      endpoint: `http://127.0.0.1:${port}`,
      ...variables,
    }),
    keys: async () =>
      (await listing('', {}, /<Key>(.*?)</g)).map(([key]) => key.replaceAll('&amp;', '&')),
    async uploads() {
      const found = await listing('', { uploads: '' }, /<Key>(.*?)<.*?<UploadId>(.*?)</g);
      return found.map(([key, id]) => ({ key, id }));
    },
    async parts({ key, id }) {
      const found = await listing(key, { uploadId: id }, /<PartNumber>(\d+)<.*?<Size>(\d+)</g);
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

/** Signature version 2, for a request with no content type. */
export function signedHeaders({ accessKey, secretKey }, method, url) {
  const date = new Date().toUTCString();
  const parameters = SIGNED_PARAMETERS.filter((name) => url.searchParams.has(name)).map((name) =>
    [name, url.searchParams.get(name)].filter(Boolean).join('='),
  );
  const resource = [url.pathname, parameters.join('&')].filter(Boolean).join('?');
  const signature = createHmac('sha1', secretKey)
    .update(`${method}\n\n\n\nx-amz-date:${date}\n${resource}`)
    .digest('base64');
  return { 'x-amz-date': date, authorization: `AWS ${accessKey}:${signature}` };
}
