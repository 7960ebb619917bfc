import assert from 'node:assert/strict';
import { Replayer } from '../../src/postmortem/replay/replayer.js';

/** Asserts that each upload's stored events replay, and fold to the state that its process had. */
export async function checkReplay({ fixture, commits, states }) {
  for (const id of states.keys()) {
    const liveStates = lastLiveStates(commits.filter((commit) => commit.id === id));
    const replayer = new Replayer();
    for (const { seq, state, ...event } of await fixture.events(id)) {
      if (!replayer.feed({ seq, state, event })) break;
      if (event.type === 'asked') checkOneRequestPerSlot(replayer.upload.context.open);
      if (!liveStates.has(seq)) continue;
      const isSame = JSON.stringify(replayer.upload) === JSON.stringify(liveStates.get(seq));
      assert(isSame, `the folded state differs from the live one at event ${seq}`);
      liveStates.delete(seq);
    }
    const { divergence } = replayer.result();
    assert.equal(divergence, null, `replay diverges: ${JSON.stringify(divergence)}`);
    assert.equal(liveStates.size, 0, 'the folded state never reaches the live one');
  }
}

/** The state in which each process left the upload, by the number of its last event. */
function lastLiveStates(commits) {
  const states = new Map();
  for (const [index, { events, live }] of commits.entries()) {
    const next = commits[index + 1]?.events[0].event;
    if (live && (!next || next.type === 'resumed')) states.set(events.at(-1).seq, live);
  }
  return states;
}

/** Two changes to one share on one server could arrive in either order. */
function checkOneRequestPerSlot(open) {
  // An abort touches only a partial share, and a discard only a complete one, so they may overlap.
  for (const cleanUp of ['abort', 'discard']) {
    const slots = open
      .filter(({ op }) => ['allocate', 'probe', 'append', cleanUp].includes(op))
      .flatMap(({ server, share, shares = [share] }) => shares.map((each) => `${server}:${each}`));
    assert.equal(new Set(slots).size, slots.length, `two requests race on one slot: ${slots}`);
  }
}
