import assert from 'node:assert/strict';
import { happinessOf, maskOf, meetsEveryDemand } from '../../placement/oracle.js';
import { isFromOtherHome } from './fault-profiles.js';
import { RELIABLE } from './scenario.js';

/** Checks a finished run against what the servers hold. */
export async function checkUpload(run) {
  const { simulation, fixture } = run;
  assert.deepEqual(run.violations, []);
  checkShareBytes(run);
  await simulation.runProcess(async (waybill) => {
    // A put that finds its upload on the way to failing starts another, so there can be several.
    const statuses = await Promise.all(
      [...simulation.states.keys()].map((id) => waybill.status(id)),
    );
    for (const status of statuses) {
      checkSuccessIsTrue(run, status);
      checkReliableServersSuffice(run, status);
    }
    await checkReservations(run, (server, share) =>
      statuses.some(
        ({ id, unreleased }) =>
          unreleased.includes(server) && lastAbortFailed(simulation, id, server, share),
      ),
    );
    if (statuses.every(({ unreleased }) => unreleased.length === 0)) return;
    for (const server of fixture.servers) server.fault = undefined;
    await waybill.releaseReservations();
    await checkReservations(run, () => false);
  });
}

function checkShareBytes({ fixture, file: { storageIndex, shares } }) {
  for (const { id, memory } of fixture.servers) {
    for (const share of memory.sharesOf(storageIndex)) {
      const isRight = Buffer.compare(memory.bytesOf({ storageIndex, share }), shares[share]) === 0;
      assert(isRight, `share ${share} on ${id} has wrong bytes`);
    }
  }
}

function checkSuccessIsTrue({ fixture, file, scenario, reportedCap }, status) {
  const { storageIndex } = file;
  if (status.state !== 'succeed') return assert.equal(status.cap, null);
  assert.deepEqual([status.cap, reportedCap ?? file.cap], [file.cap, file.cap]);
  const masks = fixture.servers.map(({ memory }) => maskOf(memory.sharesOf(storageIndex)));
  const demands = { ...scenario.terms, servers: scenario.servers };
  assert(meetsEveryDemand(demands, masks), 'false success: the servers hold too little');
  for (const { id, shares } of status.holders) {
    const held = fixture.server(id).memory.sharesOf(storageIndex);
    assert(
      shares.every((share) => held.includes(share)),
      `false success: ${id} lacks a share`,
    );
  }
}

function checkReliableServersSuffice({ scenario, ownPauses, wasCancelled }, status) {
  const { servers, terms } = scenario;
  const possible = servers.map(({ profile, holds }) => {
    if (!RELIABLE.includes(profile)) return 0;
    return profile === 'read-only' ? maskOf(holds) : (1 << terms.total) - 1;
  });
  if (status.state === 'fail') assert.equal(status.error.code, 'UNHAPPY', status.error.message);
  if (!meetsEveryDemand({ ...terms, servers }, possible)) return;
  assert.equal(ownPauses, 0, 'it paused, though the reliable servers were enough');
  if (wasCancelled && status.state === 'cancel') return;
  assert.equal(status.state, 'succeed', 'no success, though the reliable servers were enough');
  const reachable = happinessOf(possible);
  assert(status.happiness >= reachable, `happiness ${status.happiness} is below ${reachable}`);
}

/** A reservation may remain only if the journal cannot know of it, or if `isReported` says so. */
async function checkReservations({ simulation, fixture, traffic }, isReported) {
  const lost = requestsIn(simulation.lostCommits).filter(({ op }) => op === 'allocate');
  for (const { id, memory } of fixture.servers) {
    for (const reservation of memory.reservations()) {
      const { share } = reservation;
      const isAllowed =
        (await isFromOtherHome(memory, reservation)) ||
        traffic.get(id).lateShares.has(share) ||
        lost.some(({ server, shares }) => server === id && shares.includes(share)) ||
        isReported(id, share);
      assert(isAllowed, `share ${share} is left reserved on ${id}`);
    }
  }
}

function lastAbortFailed(simulation, id, server, share) {
  const commits = simulation.commits.filter((commit) => commit.id === id);
  const abort = requestsIn(commits).findLast(
    (sent) => sent.op === 'abort' && sent.server === server && sent.share === share,
  );
  const answer = abort && eventsIn(commits).find(({ request }) => request === abort.request);
  return answer !== undefined && answer.status !== 'ok' && answer.status !== 'abandoned';
}

const eventsIn = (commits) => commits.flatMap(({ events }) => events.map(({ event }) => event));
const requestsIn = (commits) => eventsIn(commits).flatMap(({ requests = [] }) => requests);
