import { createInterface } from 'node:readline';
import { unlessInterrupted } from './interruption.js';
import { render } from './print/text.js';
import type { Session } from './session.js';

/** Asks a question that is answered with yes or no. Where nobody can be asked, the answer is no. */
export async function askToConfirm(
  { io, output, signal }: Session,
  question: string,
): Promise<boolean> {
  if (output.isJson || !io.stderr.isTTY) return false;
  const input = io.stdin();
  if (!('isTTY' in input && input.isTTY)) return false;
  const lines = createInterface({ input, terminal: false });
  io.stderr.write(`${render(question, false)} [y/N] `);
  const answer = new Promise<string>((resolve) => {
    lines.once('line', resolve).once('close', () => resolve(''));
  });
  try {
    return /^y(es)?$/i.test((await unlessInterrupted(answer, signal)).trim());
  } finally {
    lines.close();
  }
}
