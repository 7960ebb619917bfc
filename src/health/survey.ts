import { toBase32 } from '../format/base32.js';
import type { VerifyCap } from '../format/cap.js';
import { isShareOf } from '../placement/check-input.js';
import type { Placement } from '../placement/layout.js';
import { Scope } from '../transfer/download/scope.js';
import { verifyShare, type ShareVerdict } from '../transfer/download/verify-share.js';
import type { GridClient } from './grid-client.js';
import type { ServerFailure } from './results.js';

/** A share on a server. It is `listed` until it has been read. */
export type Copy = Placement & (ShareVerdict | { readonly state: 'listed' });

/** What the servers said of one file. */
export interface Survey {
  readonly copies: readonly Copy[];
  readonly unreachable: readonly ServerFailure[];
}

export function isUsable({ state }: Copy): boolean {
  return state === 'listed' || state === 'good';
}

export function isAmong(copies: readonly Placement[], { server, share }: Placement): boolean {
  return copies.some((copy) => copy.share === share && copy.server === server);
}

/** Asks every server for its shares, and with `verify` reads them all. */
export async function surveyFile(
  inspector: GridClient,
  cap: VerifyCap,
  verify = false,
): Promise<Survey> {
  const storageIndex = toBase32(cap.storageIndex);
  const listings = await Promise.all(
    inspector.grid.servers.map(async ({ id, storage }) => ({
      server: id,
      heard: await inspector.ask(id, (call) => storage.list(storageIndex, call)),
    })),
  );
  const survey: Survey = {
    copies: listings.flatMap(({ server, heard }) =>
      [...new Set(heard.ok ? heard.answer.shares : [])]
        .filter((share) => isShareOf(cap.total, share))
        .map((share): Copy => ({ server, share, state: 'listed' })),
    ),
    unreachable: listings.flatMap(({ server, heard }) =>
      heard.ok ? [] : [{ server, message: heard.message }],
    ),
  };
  return verify ? verifyCopies(inspector, cap, survey) : survey;
}

/** Reads the chosen copies, unless they have been read. */
export async function verifyCopies(
  inspector: GridClient,
  verifyCap: VerifyCap,
  { copies, unreachable }: Survey,
  isChosen: (copy: Copy) => boolean = () => true,
): Promise<Survey> {
  const { clock, timeoutMs, servers } = inspector.grid;
  const scope = new Scope(inspector.signal);
  const { signal } = scope;
  const verify = async (copy: Copy): Promise<Copy> => {
    const storage = servers.find(({ id }) => id === copy.server)?.storage;
    if (!storage || copy.state !== 'listed' || !isChosen(copy)) return copy;
    const options = { clock, timeoutMs, signal, storage, verifyCap, share: copy.share };
    return { ...copy, ...(await inspector.readers.run(() => verifyShare(options), signal)) };
  };
  try {
    return { copies: await Promise.all(copies.map(verify)), unreachable };
  } catch (error) {
    inspector.signal.throwIfAborted();
    throw error;
  } finally {
    scope.stop();
  }
}
