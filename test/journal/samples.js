/** Uploads and events for the journal's tests. Plain JavaScript, as child processes use it too. */

export const summary = (changes = {}) => ({
  size: null,
  storageIndex: null,
  happiness: 0,
  holders: [],
  storedBytes: 0,
  plannedBytes: 0,
  leaseExpiresAt: null,
  unrenewed: [],
  unreleased: [],
  error: null,
  ...changes,
});

const terms = {
  needed: 3,
  happy: 7,
  total: 10,
  segmentSize: 2 ** 20,
  rules: {},
  timeoutMs: 15_000,
  patienceMs: 60_000,
  wave: 'auto',
};

export const newUpload = (id, { goal = 'upload', label = `/data/${id}`, ...changes } = {}) => ({
  id,
  first: {
    seq: 1,
    state: 'prepare',
    event: { type: 'requested', time: 1000, goal, label, terms, corrupt: [] },
  },
  summary: summary(),
  secrets: { locator: { path: label } },
  ...changes,
});

export const step = (seq, state, event = {}) => ({
  seq,
  state,
  event: { type: 'waited', time: 1000 + seq, ...event },
});

export const answer = (seq, server, reply) =>
  step(seq, 'transfer', {
    type: 'answered',
    server,
    request: seq,
    attempt: 1,
    latencyMs: 10,
    status: 'ok',
    ...reply,
  });

/** Events numbered `from` to `to`, each a server's answer. */
export const answers = (from, to) =>
  Array.from({ length: to - from + 1 }, (_, index) =>
    answer(from + index, `s${index % 10}`, { op: 'append', outcome: 'partial', bytes: 100 }),
  );
