/*
 * Advice is for whoever reads it. A program is told which function to call, and the user of the
 * command which command to run.
 */
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';

/** Environment data, so that the journal's thread sees it too. It counts the commands under way. */
const COMMANDS = 'waybill commands';

/** Words all advice for the command line, for as long as the work takes. */
export async function onCommandLine<T>(work: () => Promise<T>): Promise<T> {
  setEnvironmentData(COMMANDS, commandCount() + 1);
  try {
    return await work();
  } finally {
    setEnvironmentData(COMMANDS, commandCount() - 1);
  }
}

/** One of two wordings. Call it when the message is made, and not when its module loads. */
export function forAudience(words: { readonly command: string; readonly program: string }): string {
  return commandCount() > 0 ? words.command : words.program;
}

/** Names a step: `nameStep('gc', 'vault.gc()')` gives `"waybill gc"`, or the call. */
export function nameStep(command: string, call: string): string {
  return forAudience({ command: `"waybill ${command}"`, program: call });
}

function commandCount(): number {
  const count: unknown = getEnvironmentData(COMMANDS);
  return typeof count === 'number' ? count : 0;
}
