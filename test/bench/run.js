// npm run bench -- [--runs N] [NAME…]: prints medians and ratios. docs/performance.md has the method.
import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import * as folders from './folders.js';
import * as packs from './packs.js';
import * as parts from './parts.js';
import { resticServer } from './restic.js';
import { Scratch } from './scratch.js';
import * as sftp from './sftp.js';
import * as tahoe from './tahoe.js';
import * as vault from './vault.js';

const BENCHMARKS = {
  packs: packs.besideRestic,
  million: packs.millionFiles,
  vault: vault.smallObjects,
  names: vault.millionNames,
  restic: resticServer,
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
  sftp: sftp.longLink,
  'sftp-narrow': sftp.narrowLink,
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

/**
 * Each ratio is worked out within one run, whose two sides met the same load on the machine. The
 * ratio of two medians could pair a fast run of one side with a slow run of the other.
 */
function report(name, runs) {
  console.log(`\n${name}`);
  for (const key of Object.keys(runs[0])) {
    console.log(`  ${key.padEnd(36)}${summary(runs.map((run) => run[key]))}`);
  }
  // A row is [what, value, relation, target]. A figure with no target has only the first two.
  const rowsByRun = runs.map((run) => BENCHMARKS[name].targets(run));
  for (const [row, [what, , relation, target]] of rowsByRun[0].entries()) {
    const values = rowsByRun.map((rows) => rows[row][1]);
    const isMet = relation === '≥' ? median(values) >= target : median(values) <= target;
    const verdict = relation ? `   ${relation} ${target}: ${isMet ? 'met' : 'MISSED'}` : '';
    console.log(`  → ${what.padEnd(34)}${summary(values)}${verdict}`);
  }
}

function summary(values) {
  return `${short(median(values)).padStart(9)}   of ${values.map(short).join(', ')}`;
}

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

function short(value) {
  return value >= 1000 ? String(Math.round(value)) : value.toPrecision(3);
}
