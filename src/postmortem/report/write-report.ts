import type { PlacementPolicy } from '../../placement/layout.js';
import type { Recording } from '../recording.js';
import { describeReplay } from '../replay/describe-replay.js';
import { Replayer } from '../replay/replayer.js';

export async function writeReport(recording: Recording, policy?: PlacementPolicy): Promise<string> {
  const replayer = new Replayer({}, policy);
  for await (const page of recording.pages) for (const recorded of page) replayer.feed(recorded);
  const text = describeReplay(replayer.result(), { standing: true }).join('\n');
  return `<!doctype html><meta charset="utf-8"><pre>${text.replace(/[&<]/g, (mark) => `&#${mark.charCodeAt(0)};`)}</pre>`;
}
