import { randomBytes } from 'node:crypto';
import { messageOf, WaybillError } from '../../errors.js';
import type { FolderIo } from './folder-io.js';

/**
 * The marker is a directory with one file, whose name is the identity. So one system call checks
 * it, and one rename makes it without ever replacing another, even where there are no hard links.
 */
export const MARKER = 'waybill-id';
const IDENTITY = /^[0-9a-f]{32}$/;
const NOTE = "This file's name tells Waybill which folder this is. Keep it with the shares.\n";

/** The file that a folder with this identity has. */
export function markerPath(root: string, identity: string): string {
  if (/^[\w-]{1,64}$/.test(identity)) return `${MARKER}/${identity}`;
  throw new WaybillError(
    'INVALID_ARGUMENT',
    `The identity given for ${root} is malformed. Pass the one that markFolder returned.`,
  );
}

/** The identity among the names in a folder's marker. */
export function identityAmong(names: readonly string[], root: string): string | undefined {
  const identities = names.filter((name) => IDENTITY.test(name));
  if (identities.length <= 1) return identities[0];
  throw new WaybillError(
    'INVALID_CONFIG',
    `The folder ${root} has several identities. Remove all but one from its ${MARKER}.`,
  );
}

export async function readIdentity(io: FolderIo): Promise<string | undefined> {
  return identityAmong(await io.namesIn(MARKER), io.root);
}

/** Gives a folder a durable marker. If another process marks it meanwhile, that identity stands. */
export async function createMarker(io: FolderIo): Promise<string> {
  const drawn = randomBytes(16).toString('hex');
  const draft = `.${MARKER}-${drawn}`;
  let refusal: unknown = `${MARKER} holds something else`;
  await io.makeDirectory(draft);
  try {
    await writeNote(io, `${draft}/${drawn}`);
    await io.syncDirectory(draft);
    await io.move(draft, MARKER).catch((error: unknown) => (refusal = error));
    await io.syncDirectory('.');
  } finally {
    await io.remove(`${draft}/${drawn}`);
    await io.removeIfEmpty(draft);
  }
  const identity = await readIdentity(io);
  if (identity !== undefined) return identity;
  throw new WaybillError('INVALID_CONFIG', `Cannot mark ${io.root}: ${messageOf(refusal)}`);
}

async function writeNote(io: FolderIo, path: string): Promise<void> {
  const file = await io.open(path, 'wx');
  if (file === undefined) throw new WaybillError('INVALID_CONFIG', `${io.root} has vanished.`);
  try {
    await io.write(file, Buffer.from(NOTE), 0);
    await io.syncFile(file);
  } finally {
    await io.close(file);
  }
}
