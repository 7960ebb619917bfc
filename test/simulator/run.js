// npm run simulate -- FIRST COUNT [KIND]: runs a range of seeds. With a count of 1, it prints the run.
import { pathToFileURL } from 'node:url';
import { build } from 'rolldown';

const REPORT_EVERY = 5000;

const [first = 0, count = 1000] = process.argv.slice(2, 4).map(Number);
const kind = process.argv[4];
// A bundle runs faster than the test runner does, and edits during a long run do not affect it.
const file = `.cache/simulator-${first}-${count}.js`;
await build({
  input: 'test/simulator/simulate.ts',
  platform: 'node',
  external: (id) => /^[a-z@]/.test(id) && !id.startsWith('test/'),
  plugins: [
    {
      name: 'leave out what is loaded on demand, but for sweeps',
      resolveDynamicImport: (_, importer) => (importer.includes('maintenance') ? null : false),
    },
  ],
  output: { file, codeSplitting: false },
});
const { simulate } = await import(pathToFileURL(file).href);

const totals = {};
for (let done = 1; done <= count; done++) {
  const startedAt = performance.now();
  let isBroken = false;
  const simulation = await simulate(first + done - 1, kind).catch((error) => {
    console.log(count === 1 ? error.cause : error.message.slice(0, 300));
    process.exitCode = 1;
    isBroken = true;
    return error.simulation;
  });
  tally(simulation, isBroken, performance.now() - startedAt);
  if (count === 1) printRun(simulation);
  if (done % REPORT_EVERY === 0 || done === count) printTotals(first + done - 1);
}

function tally({ scenario, states, commits }, isBroken, elapsedMs) {
  totals[scenario.kind] ??= {
    seeds: 0,
    broken: 0,
    succeed: 0,
    fail: 0,
    cancel: 0,
    events: 0,
    ms: 0,
  };
  const row = totals[scenario.kind];
  row.seeds++;
  row.ms += elapsedMs;
  if (isBroken) row.broken++;
  for (const state of states.values()) if (state in row) row[state]++;
  for (const { events } of commits) row.events += events.length;
}

function printTotals(lastSeed) {
  const { rss, heapUsed } = process.memoryUsage();
  const mib = (bytes) => Math.round(bytes / 2 ** 20);
  console.log(`Seeds ${first} to ${lastSeed}. Memory: ${mib(rss)} MiB, heap ${mib(heapUsed)} MiB.`);
  const rows = Object.entries(totals).map(([name, { ms, ...row }]) => [
    name,
    { ...row, 'ms a seed': Number((ms / row.seeds).toFixed(1)) },
  ]);
  console.table(Object.fromEntries(rows));
}

/** Prints the scenario, and then the steps and the events of all uploads in the order of time. */
function printRun({ scenario, states, commits, notes }) {
  console.log(JSON.stringify(scenario));
  const ids = [...states.keys()];
  const events = commits.flatMap(({ id, events }) =>
    events.map(({ seq, state, event: { time, type, ...rest } }) => ({
      time,
      text: `#${ids.indexOf(id) + 1}.${seq} ${state} ${type} ${JSON.stringify(rest)}`,
    })),
  );
  const lines = [...notes, ...events].sort((a, b) => a.time - b.time);
  for (const { time, text } of lines) console.log(time - lines[0].time, text);
}
