// npm run simulate -- FIRST COUNT: runs a range of seeds. With a count of 1, it prints the events.
import { pathToFileURL } from 'node:url';
import { build } from 'rolldown';

const [first = 0, count = 1000] = process.argv.slice(2).map(Number);
// A bundle runs faster than under the test runner, and is not upset by edits during a long run.
const file = `.cache/simulator-${first}-${count}.js`;
await build({
  input: 'test/simulator/simulate.ts',
  platform: 'node',
  external: (id) => /^[a-z@]/.test(id) && !id.startsWith('test/'),
  plugins: [{ name: 'leave out what is loaded on demand', resolveDynamicImport: () => false }],
  output: { file },
});
const { simulate } = await import(pathToFileURL(file).href);

const tally = {};
const add = (name, amount = 1) => (tally[name] = (tally[name] ?? 0) + amount);
for (let seed = first; seed < first + count; seed++) {
  const run = await simulate(seed).catch((error) => {
    console.log(count === 1 ? error.cause : error.message.slice(0, 300));
    process.exitCode = 1;
    add('broken');
    return error.run;
  });
  add(run.status?.state ?? 'unfinished');
  add('events', run.events?.length ?? 0);
  if (count === 1) print(run);
  if ((seed + 1 - first) % 10_000 === 0 || seed + 1 === first + count) console.log(seed + 1, tally);
}

function print({ scenario, commits }) {
  console.log(JSON.stringify(scenario));
  const events = commits.flatMap(({ batch }) => batch.events);
  for (const { seq, state, event } of events) {
    const { time, type, ...rest } = event;
    console.log(seq, time - events[0].event.time, state, type, JSON.stringify(rest));
  }
}
