import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { content } from '../support/simulated-fixture.js';
import { RealTimeFixture } from '../support/real-time-fixture.js';

test('events tell the story in order, past listeners that throw, and hold no cap', async () => {
  const waybill = await new RealTimeFixture().open();
  const heard = { state: [], progress: [], response: [], result: [] };
  const removed = vi.fn();
  for (const [name, events] of Object.entries(heard)) {
    waybill.once(name, () => JSON.parse('{'));
    waybill.on(name, (event) => events.push(event));
    waybill.on(name, removed).off(name, removed);
  }
  const upload = await waybill.put({ bytes: content(1000) });
  const own = vi.fn();
  const result = await upload.on('result', own).result;

  expect(heard.state.map(({ state }) => state).join(' ')).toMatch(
    /query.*allocate transfer.* succeed$/,
  );
  const { bytesSent } = result;
  expect(heard.progress.at(-1)).toMatchObject({ bytes: bytesSent, totalBytes: bytesSent });
  const writes = heard.response.filter(({ op }) => op === 'append');
  expect(new Set(writes.map(({ server }) => server))).toEqual(new Set(['a', 'b', 'c']));
  expect(heard.result).toEqual([result]);
  expect(own.mock.calls).toEqual([[result]]);
  expect(removed).not.toHaveBeenCalled();
  const key = result.cap.split(':')[2];
  expect(JSON.stringify([heard.state, heard.progress, heard.response])).not.toContain(key);
});

test('a careless host sees no output and no handlers, and exits by itself after close', async () => {
  const program = fileURLToPath(new URL('host-program.js', import.meta.url));
  const child = spawn(process.execPath, [program, new RealTimeFixture().root], {
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));

  const [[code], stdout, stderr, report] = await Promise.all([
    once(child, 'exit'),
    ...child.stdio.slice(1).map((stream) => text(stream)),
  ]);

  expect({ code, stdout, stderr }).toEqual({ code: 0, stdout: '', stderr: '' });
  const { handlersBefore, handlersDuring, ...rest } = JSON.parse(report);
  expect(handlersDuring).toEqual(handlersBefore);
  expect(rest).toEqual({ state: 'succeed', codes: ['CLOSED'], timers: [] });
});
