import { dice } from '../dice.js';

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const TIMEOUT_MS = 1_500;
/** Well above the 5 to 10 seconds after which an upload with no progress fails. */
const PATIENCE_MS = 20_000;

/**
 * Draws a small grid and several runs of one backup. Before each run, time passes, files are
 * edited, shares are damaged, and the user checks, repairs, renews or restores a file. The last
 * run has no fault. `drawPaths` gives the paths of the files that the first run finds.
 */
export function drawBackupScenario(seed, drawPaths) {
  const draw = dice(seed);
  const total = draw.pick([1, 2, 2, 2, 3]);
  const needed = 1 + draw.below(Math.min(2, total));
  const happy = needed + draw.below(total - needed + 1);
  const servers = Array.from({ length: total + draw.pick([0, 0, 1]) }, (_, index) => {
    const isLikeTahoe = draw.chance(0.4);
    return {
      id: `s${index}`,
      identity: `${seed}/${index}`,
      latencyMs: draw.pick([0, 5, 40]),
      listsLengths: !isLikeTahoe,
      discardRemoves: !isLikeTahoe,
      fixedWriteBytes: draw.chance(0.15) ? 400 : undefined,
      // As in a folder, a reservation stays until it is released.
      partialIdleMs: 1000 * DAY_MS,
    };
  });
  const ids = servers.map(({ id }) => id);
  const paths = drawPaths(draw);
  const runCount = draw.pick([2, 2, 3, 3, 4]);
  // A large tree is costly, and shows most when a check has looked at its damage.
  const maintenanceCounts = paths.length > 16 ? [0, 1, 1] : [0, 0, 1];
  const runs = Array.from({ length: runCount }, (_, index) => ({
    gapMs:
      index === 0 ? 0 : draw.pick([HOUR_MS, DAY_MS, DAY_MS, 8 * DAY_MS, 8 * DAY_MS, 40 * DAY_MS]),
    edits: index === 0 ? paths.map((path) => drawWrite(draw, path)) : drawEdits(draw, paths),
    damage: index === 0 ? [] : repeat(draw.pick([0, 0, 1, 1, 2]), () => drawDamage(draw, ids)),
    maintenance:
      index === 0 ? [] : repeat(draw.pick(maintenanceCounts), () => drawMaintenance(draw, ids)),
    verify: index > 0 && draw.chance(0.1),
    ...(index < runCount - 1 && drawFaults(draw, ids, index)),
  }));
  return {
    terms: { needed, happy, total, timeoutMs: TIMEOUT_MS, patienceMs: PATIENCE_MS },
    options: { concurrency: draw.pick([1, 2, 16]), extraConcurrency: draw.pick([0, 48]) },
    servers,
    runs,
    cleanUp: draw.pick(['releaseReservations', 'resume', 'repairAll']),
  };
}

const repeat = (count, make) => Array.from({ length: count }, make);

/** Some of the servers, at least one and often all. */
function drawServers(draw, ids) {
  const first = draw.pick(ids);
  const odds = draw.pick([0, 0.5, 1]);
  return ids.filter((id) => id === first || draw.chance(odds));
}

/** A file of 20 bytes fits in its cap. Few contents are possible, so that some files are equal. */
function drawWrite(draw, path) {
  return { path, size: draw.pick([20, 60, 60, 60, 200, 200, 200]), contentSeed: draw.below(40) };
}

function drawEdits(draw, paths) {
  if (draw.chance(0.6)) return [];
  const path = draw.pick([...paths, 'added']);
  // The first file stays, so that the folder is never empty.
  return [path !== paths[0] && draw.chance(0.25) ? { path } : drawWrite(draw, path)];
}

/** `file` picks among the files that were last reported, and is null for all that the servers have. */
function drawDamage(draw, ids) {
  const kind = draw.pick(['rot', 'rot', 'rot-trailer', 'truncate', 'truncate', 'delete', 'wipe']);
  return {
    kind,
    servers: drawServers(draw, ids),
    file: kind === 'wipe' || draw.chance(0.2) ? null : draw.below(1000),
    fraction: draw.pick([0, 0.5, 0.999]),
  };
}

function drawMaintenance(draw, ids) {
  return {
    command: draw.pick(['check', 'check', 'repair', 'repair', 'restore', 'renew']),
    verify: draw.chance(0.5),
    file: draw.below(1000),
    outage: draw.chance(0.15) ? { ...drawOutage(draw, ids), start: 'before' } : undefined,
  };
}

/** See `Network` for the fields. */
function drawOutage(draw, ids) {
  return { kind: draw.pick(['fail', 'fail', 'hang']), servers: drawServers(draw, ids) };
}

/** What goes wrong during one run: an outage, an interruption of the process, both or neither. */
function drawFaults(draw, ids, runIndex) {
  const outage = drawOutage(draw, ids);
  const start = draw.pick(['before', 'progress', 'progress', 1 + draw.below(12)]);
  const moment = { commit: 1 + draw.below(draw.pick([6, 16])), afterMs: draw.pick([-1, 0, 3, 30]) };
  const stop = { kind: draw.pick(['crash', 'crash', 'close', 'full-disk']), ...moment };
  const stopInRelease = { kind: draw.pick(['crash', 'close']), state: 'release', afterMs: 0 };
  const suspension = { kind: 'suspend', forMs: draw.pick([5_000, HOUR_MS]), ...moment };
  const durationMs = Math.floor(draw.pick([0.1, 0.6, 0.9]) * PATIENCE_MS);
  return draw.pick([
    {},
    runIndex === 0 ? {} : { outage: { ...outage, kind: 'no-renewal', start: 'before' } },
    runIndex === 0 ? {} : { outage: { ...outage, kind: 'no-renewal', start: 'before' } },
    { outage: { ...outage, start, durationMs } },
    { outage: { ...outage, start, durationMs }, interruption: draw.pick([undefined, suspension]) },
    { outage: { ...outage, start }, interruption: draw.pick([undefined, stop, stopInRelease]) },
    { interruption: suspension },
    { interruption: stop },
    { outage: { ...outage, kind: 'refuse', start: 'before' }, interruption: stopInRelease },
    { outage: { ...outage, start: 'interruption' }, interruption: { kind: 'cancel', ...moment } },
  ]);
}
