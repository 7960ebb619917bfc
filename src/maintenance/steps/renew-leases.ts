import type { KnownFile } from '../../health/results.js';
import { JournalSource } from '../sources/journal-source.js';
import type { Round } from './round.js';

/** A lease is renewed once this part of it is left, which leaves weeks for an outage. */
const RENEWAL_POINT = 0.75;

/** Renews the leases that are due, the soonest to expire first. */
export async function renewLeases(round: Round): Promise<void> {
  const { journal, view, signal, sweep, totals } = round;
  const leasing = view.servers.filter(
    ({ storage, presence }) => storage.traits.leaseMs !== undefined && presence === 'up',
  );
  if (leasing.length === 0) return;
  const leaseMs = Math.min(...leasing.map(({ storage }) => storage.traits.leaseMs ?? Infinity));
  const due: (KnownFile & { readonly expiresAt: number })[] = [];
  for await (const { lease, ...file } of new JournalSource(journal, [], signal).records()) {
    // The journal knows no end for a lease that another home took, so that may be near.
    const expiresAt = lease.expiresAt ?? 0;
    const hasFailed = leasing.some(({ id }) => lease.unrenewed.includes(id));
    if (!hasFailed && expiresAt - round.now > RENEWAL_POINT * leaseMs) continue;
    const holders = (await journal.findLayout(file.storageIndex))?.holders ?? [];
    const isLeased = holders.some((holder) => leasing.some(({ id }) => id === holder.id));
    if (isLeased || lease.expiresAt !== null) due.push({ ...file, expiresAt });
  }
  due.sort((left, right) => left.expiresAt - right.expiresAt);
  if (round.isDryRun) {
    totals.renewedFiles = due.length;
    return;
  }
  const outcomes = round.over(due, due.length, ({ verifyCap }) => sweep.session.renew(verifyCap));
  for await (const { label, result, error } of outcomes) {
    const refusal = result?.failed.find(({ server }) => leasing.some(({ id }) => id === server));
    if (error) round.noteFailure('renew', `${label}: ${error.message}`);
    else if (refusal) round.noteFailure('renew', `${refusal.server}: ${refusal.message}`);
    else if (result.renewedOn.length > 0) totals.renewedFiles++;
  }
}
