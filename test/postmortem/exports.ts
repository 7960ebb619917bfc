import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { replayExport } from '../../src/postmortem/index.js';

/** An export's lines as objects, without their hashes. */
export function unseal(text) {
  const lines = text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  for (const line of lines) delete line.hash;
  return lines;
}

/** The chain as docs/post-mortems.md specifies it, sharing no code with the product. */
export function seal(objects) {
  let hash = '';
  const lines = objects.map((object) => {
    const body = JSON.stringify(object).slice(0, -1);
    hash = createHash('sha256').update(hash).update(body).digest('hex');
    return `${body},"hash":"${hash}"}\n`;
  });
  return lines.join('');
}

export function streamOf(content, chunkBytes = 65_536) {
  const bytes = Buffer.from(content);
  const chunks = Array.from({ length: Math.ceil(bytes.length / chunkBytes) }, (_, index) =>
    bytes.subarray(index * chunkBytes, (index + 1) * chunkBytes),
  );
  return Readable.from(chunks);
}

export function replayText(content, options) {
  return replayExport(streamOf(content), options);
}
