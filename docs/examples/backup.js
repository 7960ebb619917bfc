#!/usr/bin/env node
// A backup tool that embeds Waybill. Its snapshots are trees in a vault, which one key gives back.
// Kill it whenever you like: the same command goes on from there. WAYBILL_HOME names its home.
import { initGrid, openWaybill, recoverVault, WaybillError } from 'waybill';
import { maintain } from 'waybill/maintenance';
import { getTree } from 'waybill/tree';
import { createVault, openVault } from 'waybill/vault';

const USAGE = `Usage: node backup.js init PLACE PLACE PLACE...
       node backup.js save DIRECTORY [EXCLUDE...]
       node backup.js list
       node backup.js restore SNAPSHOT DIRECTORY
       node backup.js tend
       node backup.js recover PLACE, with the key in BACKUP_KEY`;

const VAULT = 'snapshots';
const KEEP_LATEST = 3;

// Ctrl-C pauses the uploads. Nothing depends on it, since SIGKILL gives no such notice.
const interruption = new AbortController();
process.once('SIGINT', () => interruption.abort());
const { signal } = interruption;

const COMMANDS = {
  async init(...places) {
    await initGrid({ places, survive: 1 });
    const { key } = await withWaybill((waybill) => createVault(waybill, VAULT));
    console.error('Keep this key somewhere else. With any one place, it finds all the rest.');
    console.log(key);
  },

  // A snapshot gets its name only once the servers have confirmed all of it.
  save: (directory, ...exclude) =>
    withVault(async (vault) => {
      const name = new Date().toISOString();
      const tree = await vault.putTree(name, directory, { signal, exclude, onSkip });
      console.error(`Saved ${tree.files} files, of which ${tree.unchangedFiles} were unchanged.`);
      console.log(name);
    }),

  list: () =>
    withVault(async (vault) => {
      for await (const { name, size } of vault.list()) console.log(`${name}  ${size} bytes`);
    }),

  restore: (name, directory) =>
    withVault(async (vault, waybill) => {
      const snapshot = await vault.stat(name);
      if (!snapshot) throw new WaybillError('NOT_FOUND', 'There is no such snapshot. See "list".');
      const { files } = await getTree(waybill, snapshot.cap, directory, { signal, onSkip });
      console.error(`Restored ${files} files.`);
    }),

  // Run this every day. Maintenance frees the space of the snapshots that have expired.
  tend: () =>
    withVault(async (vault, waybill) => {
      const names = [];
      for await (const { name } of vault.list()) names.push(name);
      for (const name of expired(names)) await vault.delete(name);

      const { verdict, problems, nextStep } = await maintain(waybill, { signal });
      console.log(verdict);
      for (const { message } of problems) console.error(message);
      if (nextStep) console.error(nextStep);
      if (verdict !== 'safe') process.exitCode = 4;
    }),

  // Taking over makes this machine the one that may write, in place of the lost one.
  async recover(...places) {
    const key = process.env.BACKUP_KEY;
    const { servers } = await recoverVault({ name: VAULT, key, places });
    for (const { id, needs } of servers) if (needs) console.error(`${id}: ${needs}`);
    await withWaybill((waybill) => openVault(waybill, VAULT, { takeOver: true }));
  },
};

/** Keeps the latest few, and the last of each month. The names come oldest first. */
function expired(names) {
  const monthOf = (name) => name.slice(0, 'YYYY-MM'.length);
  const isLastOfMonth = (name, index) => monthOf(name) !== monthOf(names[index + 1]);
  return names.slice(0, -KEEP_LATEST).filter((name, index) => !isLastOfMonth(name, index));
}

function onSkip({ message }) {
  console.error(`Skipped: ${message}`);
  process.exitCode = 3;
}

async function withWaybill(work) {
  const waybill = await openWaybill({ run: { kind: process.argv[2] } });
  try {
    return await work(waybill);
  } finally {
    await waybill.close();
  }
}

function withVault(work) {
  return withWaybill(async (waybill) => work(await openVault(waybill, VAULT), waybill));
}

const [name, ...args] = process.argv.slice(2);
if (!Object.hasOwn(COMMANDS, name)) {
  console.error(USAGE);
  process.exit(2);
}
try {
  await COMMANDS[name](...args);
} catch (error) {
  if (!(error instanceof WaybillError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}
