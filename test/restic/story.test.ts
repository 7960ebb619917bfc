import { expect, test } from 'vitest';
import { WaybillError } from '../../src/index.js';
import { HttpError } from '../../src/restic/http-error.js';
import { ResticRun } from '../../src/restic/restic-run.js';
import { ResticStory } from '../../src/restic/restic-story.js';
import { routeOf } from '../../src/restic/routes.js';

const ERRORS = { 404: new HttpError(404, 'No.'), 503: new WaybillError('NO_QUORUM', 'Too few.') };
const OPEN = 'GET config, GET keys/1';

/** Each step is a method, a path, and then a status, or `…` if it gets no answer. */
function endingOf(steps) {
  const story = new ResticStory();
  for (const step of steps.split(', ')) {
    const [method, path, status] = step.split(' ');
    const route = routeOf(`/${path.replace(/\d$/, (digit) => digit.repeat(64))}`);
    const request = { method, route, signal: new AbortController().signal };
    story.began(request);
    if (status === undefined) story.succeeded(request);
    else if (status !== '…') story.failed(request, ERRORS[status]);
  }
  const { outcome, activity } = story.ending();
  return `${outcome} ${activity}`;
}

const locked = (steps) => `${OPEN}, POST locks/1, ${steps}, DELETE locks/1`;

test.each([
  ['ok change', 'HEAD config 404, POST keys/1, POST config'],
  ['ok backup', locked('POST data/1, POST snapshots/1')],
  ['ok backup', locked('POST data/1 503, DELETE data/1 503, POST data/1, POST snapshots/1')],
  ['ok read', locked('GET data/1 503, GET data/1')],
  ['ok read', `${OPEN}, GET snapshots/`],
  ['ok removal', locked('POST data/2, DELETE data/1')],
  ['ok read', `${OPEN}, POST locks/1, POST locks/2, DELETE locks/1, GET data/1, DELETE locks/2`],
  ['failed backup', 'HEAD config 503'],
  ['failed backup', 'HEAD config 404'],
  ['failed backup', OPEN],
  ['failed backup', locked('POST data/1 503, DELETE data/1')],
  ['failed read', locked('GET data/1 503, GET data/2')],
  ['interrupted backup', 'GET config …'],
  ['interrupted backup', locked('POST data/1')],
  ['interrupted backup', locked('POST data/1 …, DELETE data/1')],
  ['interrupted removal', `${OPEN}, POST locks/1, DELETE index/1`],
])('%s: %s', (expected, steps) => {
  expect(endingOf(steps)).toBe(expected);
});

test('errors that differ only in their upload and in the words of a server are told once', () => {
  const lines = [];
  const run = new ResticRun({ note() {}, onDegraded() {} }, (line) => lines.push(line));
  run.tellError('POST /a', 503, 'Upload one: Too few servers. nas: It did not list its objects.');
  run.tellError('POST /b', 503, 'Upload two: Too few servers. nas: It did not answer.');
  run.tellError('POST /c', 507, 'Upload six: Too few servers. nas: full');
  expect(lines.map((line) => line.split('.')[0])).toEqual(['POST /a: 503', 'POST /c: 507']);
});
