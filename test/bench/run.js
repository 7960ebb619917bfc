// npm run bench -- [--runs N] [NAME…]: prints medians and ratios. docs/performance.md has the method.
import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import * as folders from './folders.js';
import * as parts from './parts.js';
import { Scratch } from './scratch.js';
import * as tahoe from './tahoe.js';

const BENCHMARKS = {
  small: folders.smallFiles,
  folders: folders.largeFile,
  memory: folders.memory,
  resume: folders.hugeFile,
  loop: folders.eventLoop,
  queue: folders.longQueue,
  erasure: parts.erasure,
  plan: parts.plan,
  replay: parts.replay,
  help: parts.help,
  // These come last: even idle servers crawl their shares, and would slow whatever followed.
  backup: tahoe.smallFiles,
  upload: tahoe.uploadAndDownload,
  latency: tahoe.latency,
};

const { values, positionals } = parseArgs({
  options: { runs: { type: 'string', default: '3' } },
  allowPositionals: true,
});
const names = positionals.length > 0 ? positionals : Object.keys(BENCHMARKS);
if (!names.every((name) => name in BENCHMARKS)) {
  throw new Error(`The benchmarks are: ${Object.keys(BENCHMARKS).join(', ')}.`);
}

const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`${cpus().length} × ${cpus()[0].model}, ${memory}, Node ${process.version}`);
/** Many small files are removed last: just after that, ext4 is slow to make new ones. */
const litter = [];
try {
  for (const name of names) {
    const runs = [];
    for (let run = 0; run < Number(values.runs); run++) {
      const scratch = new Scratch();
      const tidy = () => (BENCHMARKS[name].litters ? litter.push(scratch) : scratch.remove());
      runs.push(await BENCHMARKS[name].measure(scratch).finally(tidy));
    }
    report(name, runs);
  }
} finally {
  await tahoe.stopGrid();
  for (const scratch of litter) scratch.remove();
}

function report(name, runs) {
  const medians = {};
  console.log(`\n${name}`);
  for (const key of Object.keys(runs[0])) {
    const all = runs.map((run) => run[key]);
    medians[key] = all.toSorted((a, b) => a - b)[all.length >> 1];
    console.log(
      `  ${key.padEnd(36)}${short(medians[key]).padStart(9)}   of ${all.map(short).join(', ')}`,
    );
  }
  for (const [what, value, relation, target] of BENCHMARKS[name].targets(medians)) {
    const verdict = (relation === '≥' ? value >= target : value <= target) ? 'met' : 'MISSED';
    console.log(
      `  → ${what.padEnd(34)}${short(value).padStart(9)}   ${relation} ${target}: ${verdict}`,
    );
  }
}

function short(value) {
  return value >= 1000 ? String(Math.round(value)) : value.toPrecision(3);
}
