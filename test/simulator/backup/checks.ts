import assert from 'node:assert/strict';
import { storageIndexOf } from './oracle.js';

const DAY_MS = 24 * 3_600_000;
/** A lease lasts 31 days, and a run renews those that are 7 days old. Suspensions take some more. */
const MIN_LEASE_LEFT_MS = 24 * DAY_MS - 2 * 3_600_000;
/** How many of its cached files a tree promises to check on every run. */
const SAMPLE_SIZE = 16;

/**
 * Checks what a run has reported as stored against what the servers hold. A claim has:
 * - `path`, `cap` and `happiness`, as reported;
 * - `content`: the bytes that the cap must give, or `entries`: the claims that it must list;
 * - `action`: `stored`, `confirmed`, or `unchanged` if the run took its cache's word;
 * - `unrenewed`: the servers that were reported not to have renewed their leases.
 */
export function checkClaims({ simulation, oracle, folder }, claims, run, network) {
  const { happy } = simulation.scenario.terms;
  const files = claims.flatMap((claim) => {
    const storageIndex = storageIndexOf(claim.cap);
    if (!storageIndex) return [];
    const depth = run.verify ? 'content' : 'length';
    const copies = oracle.plausibleCopies(storageIndex, depth, network.unreachable);
    return { ...claim, storageIndex, copies, actual: oracle.happinessOf(copies) };
  });
  const overstated = files.filter(({ happiness, actual }) => actual < happiness);
  const sampleMayMiss =
    folder.pastPaths.size - overstated.length >= SAMPLE_SIZE &&
    network.unreachable.length === 0 &&
    !run.verify;

  for (const file of files) {
    const { path, storageIndex, action, happiness, actual } = file;
    assert(happiness >= happy, `false success: ${path} is reported at happiness ${happiness}`);
    if (actual < happiness) {
      const problem = `false success: ${path} has happiness ${actual}, and not ${happiness}`;
      assert(action === 'unchanged' && sampleMayMiss, problem);
      const isKnown = actual < happy && oracle.knownUnhealthy.has(storageIndex);
      assert(!isKnown, `${problem}, and was known to be unhealthy`);
    } else checkLeases(simulation, oracle, file, network);
    if (action === 'stored' && network.affected.length === 0) {
      const best = oracle.bestHappiness(storageIndex);
      assert(happiness >= best, `${path} has happiness ${happiness} of ${best} on a healthy grid`);
    }
  }
  for (const { action, storageIndex } of files) {
    if (action !== 'unchanged') oracle.knownUnhealthy.delete(storageIndex);
  }
}

/** Every copy that a claim rests on has a recent lease, or its server is reported as unrenewed. */
function checkLeases({ clock }, oracle, { path, copies, happiness, unrenewed, action }, network) {
  const blamed = unrenewed.filter((server) => !network.affected.includes(server));
  assert.deepEqual(blamed, [], `${path} is reported as unrenewed on a healthy server`);
  const lasting = copies.filter(
    ({ server, leaseEnd }) =>
      leaseEnd - clock.now() >= MIN_LEASE_LEFT_MS || unrenewed.includes(server),
  );
  const problem = `${path} (${action}) rests on an old lease that was neither renewed nor reported`;
  assert(oracle.happinessOf(lasting) >= happiness, problem);
}

/** Checks that a run failed or paused only if it had to. */
export function checkRunEnding({ oracle }, { interruption }, network) {
  const { process, outage, affected, beganAfterProgress } = network;
  if (process.wasInterrupted && interruption.kind !== 'suspend') return;
  const errors = process.result;
  const fail = (why) => assert.fail(`${why}: ${errors[0].code}: ${errors[0].message}`);
  if (errors.length === 0) return;
  if (errors.some(({ code }) => code !== 'UNHAPPY' && code !== 'PAUSED')) fail('unexpected error');
  if (!oracle.canStoreAll()) return;
  if (affected.length === 0 || outage.kind === 'no-renewal') fail('a run on a healthy grid failed');
  if (oracle.canStoreAll(affected)) fail('a run failed, though the other servers were enough');
  if (outage.kind === 'refuse' || !beganAfterProgress) return;
  if (outage.durationMs) fail('an outage shorter than patience stopped a run with progress');
  if (errors.some(({ code }) => code !== 'PAUSED')) fail('a run with progress did not pause');
}

/** Checks that no request to a healthy server was recorded as timed out. */
export function checkTimeouts(commits, { affected }) {
  for (const { event } of commits.flatMap(({ events }) => events)) {
    const isBlamed = event.status === 'timeout' && !affected.includes(event.server);
    assert(!isBlamed, `${event.server} is healthy, and was blamed for a time-out`);
  }
}
