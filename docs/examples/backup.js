#!/usr/bin/env node
// A backup tool that embeds Waybill. Kill it whenever you like: the same command goes on from there.
// It uses the home that `waybill init` made, or the one that WAYBILL_HOME names.
import { resolve } from 'node:path';
import { openWaybill, WaybillError } from 'waybill';
import { getTree, putTree } from 'waybill/tree';

const USAGE = `Usage: node backup.js save DIRECTORY [EXCLUDE...]
       node backup.js list DIRECTORY
       node backup.js restore CAP DIRECTORY`;

// Ctrl-C pauses the uploads. Nothing depends on it, since SIGKILL gives no such notice.
const interruption = new AbortController();
process.once('SIGINT', () => interruption.abort());
const watch = {
  signal: interruption.signal,
  onSkip({ message }) {
    console.error(`Skipped: ${message}`);
    process.exitCode = 3;
  },
};

async function save(waybill, directory, ...exclude) {
  const tree = await putTree(waybill, directory, {
    ...watch,
    exclude,
    onEntry({ action, type, path }) {
      if (action === 'stored' && type === 'file') console.error(`+ ${JSON.stringify(path)}`);
    },
  });
  // A snapshot is recorded only once the servers have confirmed all of it.
  const snapshot = { time: new Date().toISOString(), files: tree.files, cap: tree.cap };
  const snapshots = [...(await snapshotsOf(waybill, directory)), snapshot];
  await waybill.notes('snapshots').set(resolve(directory), snapshots.slice(-1000));

  console.error(`Saved ${tree.files} files, of which ${tree.unchangedFiles} were unchanged.`);
  console.error('Keep this cap and the list of servers somewhere else. They restore everything.');
  console.log(tree.cap);
}

async function list(waybill, directory) {
  for (const { time, files, cap } of await snapshotsOf(waybill, directory)) {
    console.log(`${time}  ${files} files  ${cap}`);
  }
}

async function restore(waybill, cap, directory) {
  const { files } = await getTree(waybill, cap, directory, watch);
  console.error(`Restored ${files} files.`);
}

async function snapshotsOf(waybill, directory) {
  const [snapshots] = await waybill.notes('snapshots').get([resolve(directory)]);
  return snapshots ?? [];
}

const [name, ...args] = process.argv.slice(2);
const command = [save, list, restore].find((candidate) => candidate.name === name);
if (!command || args.length === 0) {
  console.error(USAGE);
  process.exit(2);
}

let waybill;
try {
  waybill = await openWaybill();
  await command(waybill, ...args);
} catch (error) {
  if (!(error instanceof WaybillError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
} finally {
  await waybill?.close();
}
