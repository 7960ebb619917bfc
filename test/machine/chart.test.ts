import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { createActor } from 'xstate';
import { fold } from '../../src/machine/fold.js';
import { uploadMachine } from '../../src/machine/upload-machine.js';
import { chartPage, transitionsOf } from './chart.js';
import { DOWN, on, PACING, MachineDriver, SILENT } from './machine-driver.js';

const RESUMED = { type: 'resumed', pacing: PACING };
const fault = (code) => ({ type: 'faulted', problem: { code, message: code } });
const down = () => DOWN;
const noRoom = on('describe', { roomBytes: 0 });
const holding =
  (...shares) =>
  (sent) =>
    on('list', { shares })(sent) ?? noRoom(sent);
const dyingMidway = () => {
  let dead = false;
  return ({ op, offset }) => {
    dead ||= op === 'append' && offset > 0;
    return dead ? DOWN : undefined;
  };
};

/** Each: what happens, the states that it goes through, and what else then holds. */
const STORIES = {
  'healthy servers take a share each': [
    () => new MachineDriver().runTo(),
    'prepare query place allocate transfer succeed',
    (scene) => expect(scene.asked('allocate')).toEqual(['a', 'b', 'c']),
  ],
  'a file that fits in its cap needs no server': [
    () =>
      new MachineDriver().when({
        type: 'prepared',
        size: 5,
        storageIndex: null,
        shareBytes: 0,
        servers: [],
      }),
    'prepare succeed',
  ],
  'shares that are there already are not sent': [
    () => new MachineDriver({ a: holding(0), b: holding(1), c: holding(2) }).runTo(),
    'prepare query place transfer succeed',
    (scene) => expect(scene.asked('append')).toEqual([]),
  ],
  'corrupt shares that leave no room for good ones are removed first': [
    () => {
      const held = new Set([0, 1, 2]);
      const rotten = ({ op, share }) => {
        if (op === 'discard') held.delete(share);
        return op === 'list' ? { shares: [...held], lengths: [...held].map(() => 0) } : undefined;
      };
      return new MachineDriver({ a: rotten, b: null }).runTo();
    },
    'prepare query place query place allocate transfer succeed',
    (scene) => expect(scene.asked('discard')).toEqual(['a:0', 'a:1', 'a:2']),
  ],
  'a refusal, once it is repeated, leads to a plan without that server': [
    () =>
      new MachineDriver({
        a: on('allocate', { allocated: [] }),
        b: null,
        c: null,
        d: null,
      }).runTo(),
    'prepare query place allocate retry place allocate transfer succeed',
    (scene) => expect(scene.asked('allocate')).toEqual(['a', 'b', 'c', 'a', 'd']),
  ],
  'an unhappy upload sends nothing, and releases what it reserved': [
    () => new MachineDriver({ a: on('allocate', { allocated: [] }), b: null }).runTo(),
    'prepare query place allocate retry place release fail',
    (scene) => {
      expect(scene.asked('append')).toEqual([]);
      expect(scene.asked('abort')).toEqual(['b:1']);
    },
  ],
  'a silent server is left behind once the others are enough': [
    () => new MachineDriver({ a: () => SILENT, b: null, c: null }).runTo(),
    'prepare query place allocate transfer release succeed',
  ],
  'a silent allocation does not hold up the other shares': [
    () => new MachineDriver({ a: on('allocate', SILENT), b: null, c: null }).runTo(),
    'prepare query place allocate transfer',
    (scene) => expect(scene.upload.context.completedShares).toBe(2),
  ],
  'a server remembered as dead is asked before giving up': [
    () => {
      const servers = [
        { id: 'a', kind: 'test', silentUntil: 1e9 },
        { id: 'b', kind: 'test' },
      ];
      const prepared = { type: 'prepared', size: 200, storageIndex: 'x', shareBytes: 100, servers };
      return new MachineDriver().when(prepared).runTo();
    },
    'prepare query place query place allocate transfer succeed',
  ],
  'servers that are down are waited for, and then given up': [
    () => new MachineDriver({ a: down, b: down, c: null }).runTo(),
    /^prepare query place (retry query place )+release fail$/,
  ],
  'with progress to lose, the upload pauses instead': [
    () => new MachineDriver({ a: dyingMidway(), b: dyingMidway(), c: null }).runTo(),
    /transfer retry .* place pause$/,
    (scene) => expect(scene.asked('abort')).toEqual([]),
  ],
  'a wait outlives a crash': [
    () => new MachineDriver({ a: down, b: down }).runTo('retry').when(RESUMED).runTo('retry'),
    'prepare query place retry prepare retry',
  ],
  'a paused upload asks the servers again': [
    () =>
      new MachineDriver().runTo('transfer').when({ type: 'paused' }).when(RESUMED).runTo('place'),
    'prepare query place allocate transfer pause prepare query place',
    (scene) => expect(scene.asked('probe')).toEqual(['a:0', 'b:1', 'c:2']),
  ],
  'a cancel releases, even across a crash': [
    () => new MachineDriver().runTo('transfer').when({ type: 'cancelled' }).when(RESUMED).runTo(),
    'prepare query place allocate transfer release cancel',
    (scene) => expect(scene.asked('abort')).toEqual(['a:0', 'b:1', 'c:2']),
  ],
  'the first cause of a failure stands': [
    () =>
      new MachineDriver()
        .runTo('transfer')
        .when(fault('SOURCE_CHANGED'))
        .when(fault('INTERNAL'))
        .when({ type: 'cancelled' })
        .runTo(),
    'prepare query place allocate transfer release fail',
    (scene) => expect(scene.upload.context.problem.code).toBe('SOURCE_CHANGED'),
  ],
  'a fault that may pass pauses': [
    () => new MachineDriver().when(fault('NOT_REGISTERED')),
    'prepare pause',
  ],
  'a repair that cannot reach happiness does its best, and says so': [
    () => new MachineDriver({ a: on('list', { shares: [0, 1] }) }, 'repair').runTo(),
    'prepare query place allocate transfer fail',
    (scene) => expect(scene.upload.context.servers[0].holds).toEqual([0, 1, 2]),
  ],
};

test.each(Object.entries(STORIES))('%s', (_, [play, path, check]) => {
  const scene = play();
  expect(scene.path.join(' ')).toMatch(typeof path === 'string' ? new RegExp(`^${path}$`) : path);
  check?.(scene);
});

test('a state that went through JSON folds on to the same end', () => {
  for (const [play] of Object.values(STORIES)) {
    const { events, upload } = play();
    const stored = JSON.parse(JSON.stringify(fold(events.slice(0, events.length >> 1))));
    expect(fold(events.slice(events.length >> 1), stored)).toEqual(upload);
  }
});

test('the stories take every transition of the chart', () => {
  const taken = new Set();
  const inspect = ({ type, _transitions }) => {
    if (type === '@xstate.microstep') for (const transition of _transitions) taken.add(transition);
  };
  for (const [play] of Object.values(STORIES)) {
    const actor = createActor(uploadMachine, { inspect }).start();
    for (const event of play().events) actor.send(event);
  }
  const missed = transitionsOf(uploadMachine).filter(({ transition }) => !taken.has(transition));
  expect(missed.map(({ from, label }) => `${from}: ${label}`)).toEqual([]);
});

test('docs/chart.md is current (npm run docs:chart)', () => {
  expect(readFileSync('docs/chart.md', 'utf8')).toBe(chartPage(uploadMachine));
});
