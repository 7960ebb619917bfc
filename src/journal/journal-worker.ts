import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import { systemClock } from '../base/clock.js';
import { invariant } from '../errors.js';
import { journalError } from './journal-errors.js';
import { openJournalFile } from './sqlite-journal.js';
import {
  OPENING,
  type AnswerMessage,
  type Arguments,
  type CallMessage,
  type Method,
  type PackedCall,
  unpackCall,
} from './worker-messages.js';

type Methods = { [M in Method]: (...args: Arguments[M]) => Promise<unknown> };

function dispatch<M extends Method>(journal: Methods, { method, args }: CallMessage<M>) {
  return journal[method](...args);
}

function serve(port: MessagePort, path: string): void {
  // The answers of one commit go back in one message, and wake the other thread once.
  const answers: AnswerMessage[] = [];
  const send = (message: AnswerMessage): void => {
    if (answers.push(message) === 1) process.nextTick(() => port.postMessage(answers.splice(0)));
  };
  const answer = (call: number, outcome: Promise<unknown>): void => {
    outcome.then(
      (result) => send({ call, result }),
      (error: unknown) => {
        const { code, message } = journalError(path, error);
        send({ call, error: { code, message } });
      },
    );
  };
  answer(
    OPENING,
    openJournalFile(path, { clock: systemClock }).then((journal) => {
      port.on('message', (calls: PackedCall[]) => {
        for (const call of calls.map(unpackCall)) answer(call.call, dispatch(journal, call));
      });
    }),
  );
}

invariant(parentPort && typeof workerData === 'string', 'to be started as a worker, with a path');
serve(parentPort, workerData);
