import { hash, randomUUID } from 'node:crypto';
import type { PartialShare, ShareName } from '../storage-server.js';

/** Where partial shares are kept. A share whose file is deleted from it is sent again. */
export const INCOMING = 'shares/incoming';

/**
 * A partial share's file is named `<key>.<generation>.<synced bytes>`, and that name is its whole
 * state. No generation is ever used for a second file, and a file is renamed only after a sync. So
 * a name is true after any crash. No lock is needed, because of two competing renames one fails.
 */
export interface PartialName {
  /** Identifies the share and its uploader. */
  readonly key: string;
  readonly generation: string;
  /** This many bytes from the start are durable. Whatever follows them is not trusted. */
  readonly offset: number;
}

/** `<storage index>.<share>.<tag>`. The tag is a hash, so it does not reveal the upload secret. */
export function keyOf({ storageIndex, share, shareBytes, secrets }: PartialShare): string {
  const tagged = Buffer.concat([Buffer.from(`waybill partial ${shareBytes}:`), secrets.upload]);
  return `${storageIndex}.${share}.${hash('sha256', tagged).slice(0, 24)}`;
}

/** The shares of these files that have an entry in the incoming directory, by key. */
export function sharesInProgress(
  entries: readonly string[],
  storageIndexes: readonly string[],
): Map<string, ShareName> {
  const shares = new Map<string, ShareName>();
  for (const entry of entries) {
    const [key, storageIndex = '', share] =
      /^(\w+)\.(\d{1,3})\.[\da-f]{24}(?=\.)/.exec(entry) ?? [];
    if (key && storageIndexes.includes(storageIndex)) {
      shares.set(key, { storageIndex, share: Number(share) });
    }
  }
  return shares;
}

export function newPartialName(key: string): PartialName {
  return { key, generation: randomUUID(), offset: 0 };
}

export function pathOf({ key, generation, offset }: PartialName): string {
  return `${INCOMING}/${key}.${generation}.${offset}`;
}

/** The entries of the incoming directory that have this key, highest offset first. */
export function partialsAmong(entries: readonly string[], key: string): PartialName[] {
  return entries
    .filter((entry) => entry.startsWith(key))
    .flatMap((entry) => {
      const [, generation, offset] =
        /^\.([\w-]{36})\.(0|[1-9]\d{0,14})$/.exec(entry.slice(key.length)) ?? [];
      return generation === undefined ? [] : [{ key, generation, offset: Number(offset) }];
    })
    .sort((a, b) => b.offset - a.offset || (a.generation < b.generation ? -1 : 1));
}
