import assert from 'node:assert/strict';
import { Replayer } from '../../src/postmortem/replay/replayer.js';
import { happinessOf, maskOf, meetsEveryDemand } from '../placement/oracle.js';
import { WELL } from './scenario.js';
import { isRivals } from './fault-profiles.js';

/** Holds a finished run to every promise. What is true is read from the servers themselves. */
export async function checkRun(run) {
  assert.deepEqual(run.violations, []);
  checkSuccessIsTrue(run);
  checkWellServersSuffice(run);
  await checkNothingIsReserved(run);
  checkReplay(run);
}

function checkSuccessIsTrue({ fixture, file, scenario, status, reportedCap }) {
  const { storageIndex } = file;
  for (const { id, memory } of fixture.servers) {
    for (const share of memory.sharesOf(storageIndex)) {
      const isRight =
        Buffer.compare(memory.bytesOf({ storageIndex, share }), file.shares[share]) === 0;
      assert(isRight, `share ${share} on ${id} has wrong bytes`);
    }
  }
  if (status.state !== 'succeed') return assert.equal(status.cap, null);
  assert.deepEqual([status.cap, reportedCap ?? file.cap], [file.cap, file.cap]);
  const masks = fixture.servers.map(({ memory }) => maskOf(memory.sharesOf(storageIndex)));
  const demands = { ...scenario.terms, servers: scenario.servers };
  assert(meetsEveryDemand(demands, masks), 'false success: the servers do not bear it out');
  for (const { id, shares } of status.holders) {
    const held = fixture.server(id).memory.sharesOf(storageIndex);
    assert(
      shares.every((share) => held.includes(share)),
      `false success: ${id} lacks a share`,
    );
  }
}

function checkWellServersSuffice({ scenario: { servers, terms }, status, ownPauses, cancelled }) {
  const possible = servers.map(({ temper, holds }) => {
    if (!WELL.includes(temper)) return 0;
    return temper === 'read-only' ? maskOf(holds) : (1 << terms.total) - 1;
  });
  if (status.state === 'fail') assert.equal(status.error.code, 'UNHAPPY', status.error.message);
  if (!meetsEveryDemand({ ...terms, servers }, possible)) return;
  assert.equal(ownPauses, 0, 'it paused, though the well servers were enough');
  if (cancelled && status.state === 'cancel') return;
  assert.equal(status.state, 'succeed', 'it did not succeed, though the well servers were enough');
  const reachable = happinessOf(possible);
  assert(status.happiness >= reachable, `happiness ${status.happiness} is below ${reachable}`);
}

async function checkNothingIsReserved({ fixture, traffic, lostCommits, events, status }) {
  const forgotten = lostCommits
    .flatMap(({ batch }) => batch.events.flatMap(({ event }) => event.requests ?? []))
    .filter(({ op }) => op === 'allocate');
  for (const { id, memory } of fixture.servers) {
    for (const reservation of memory.reservations()) {
      const { share } = reservation;
      const isExcused =
        (await isRivals(memory, reservation)) ||
        traffic.get(id).strays.has(share) ||
        forgotten.some(({ server, shares }) => server === id && shares.includes(share)) ||
        (status.unreleased.includes(id) && lastAbortFailed(events, id, share));
      assert(isExcused, `share ${share} is left reserved on ${id}`);
    }
  }
}

function lastAbortFailed(events, id, share) {
  const abort = events
    .flatMap(({ requests = [] }) => requests)
    .findLast((sent) => sent.op === 'abort' && sent.server === id && sent.share === share);
  const answer = abort && events.find(({ request }) => request === abort.request);
  return answer !== undefined && answer.status !== 'ok' && answer.status !== 'abandoned';
}

/** The stored events replay, and fold to the live state wherever a process left off. */
function checkReplay({ events, commits }) {
  const live = new Map();
  for (const [index, { batch, live: upload }] of commits.entries()) {
    const next = commits[index + 1]?.batch.events[0].event;
    if (!next || next.type === 'resumed') live.set(batch.events.at(-1).seq, upload);
  }
  const replayer = new Replayer();
  for (const { seq, state, ...event } of events) {
    if (!replayer.feed({ seq, state, event })) break;
    if (event.type === 'asked') checkOneRequestASlot(replayer.upload.context.open);
    if (!live.has(seq)) continue;
    const isSame = JSON.stringify(replayer.upload) === JSON.stringify(live.get(seq));
    assert(isSame, `the folded state differs from the live one at event ${seq}`);
    live.delete(seq);
  }
  const { divergence } = replayer.result();
  assert.equal(divergence, null, `replay diverges: ${JSON.stringify(divergence)}`);
  assert.equal(live.size, 0, 'the folded state never reaches the live one');
}

/** Two changes at once could reach the server in either order. */
function checkOneRequestASlot(open) {
  const slots = open
    .filter(({ op }) => op !== 'verify')
    .flatMap(({ server, share, shares = [share] }) =>
      shares.filter((number) => number !== undefined).map((number) => `${server}:${number}`),
    );
  assert.equal(new Set(slots).size, slots.length, `two requests race on one slot: ${slots}`);
}
