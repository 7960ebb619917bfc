import type { RunOptions } from '../audit/run-handle.js';
import type { RunRecorder } from '../audit/run-recorder.js';
import { FUNCTION, optionsOf, TEXT, validate } from '../base/validate.js';
import type { Runtime } from '../runtime/runtime.js';
import { RUN_FIELDS } from './options.js';
import type { RunReader } from './run-reader.js';
import type { Runs } from './runs.js';

const OPTIONS = optionsOf(RUN_FIELDS);

/** What reads runs is loaded when it is first used. */
export function openRuns(runtime: Runtime): Runs {
  const { policy } = runtime.settings;
  const start = (options: RunOptions): RunRecorder => {
    validate('the options of a run', options, OPTIONS);
    validate('The "kind" of a run', options.kind, TEXT);
    runtime.requireOpen();
    return runtime.runs.start(options);
  };
  const openReader = async (): Promise<RunReader> => {
    const { RunReader } = await import('./run-reader.js');
    return RunReader.open(runtime);
  };
  return {
    own: runtime.runs.own,
    start,

    async record(options, work) {
      validate('The work of a run', work, FUNCTION);
      const run = start(options);
      try {
        const result = await run.include(() => work(run));
        await run.end({ outcome: run.state.notes.outcome ?? 'ok' });
        return result;
      } catch (error) {
        await run.end({ outcome: undefined, error });
        throw error;
      }
    },

    async *list(options = {}) {
      yield* (await openReader()).list(options);
    },

    find: (id) => openReader().then((reader) => reader.find(id)),

    async *log(id, options = {}) {
      yield* (await openReader()).log(id, options);
    },

    async *serverLog(server, options = {}) {
      yield* (await openReader()).serverLog(server, options);
    },

    async replay(id, options = {}) {
      const [reader, { replayRun }] = await Promise.all([
        openReader(),
        import('../postmortem/run/replay-run.js'),
      ]);
      return replayRun(await reader.wholeRecording(id), options, policy);
    },

    async *export(id, options) {
      const [reader, { writeRunExport }] = await Promise.all([
        openReader(),
        import('../postmortem/export/run-export.js'),
      ]);
      yield* writeRunExport(await reader.wholeRecording(id, options));
    },

    async report(id, options) {
      const [reader, { writeRunReport }] = await Promise.all([
        openReader(),
        import('../postmortem/report/run/write-run-report.js'),
      ]);
      return writeRunReport(await reader.recording(id, options), policy);
    },
  };
}
