import { Worker } from 'node:worker_threads';
import { messageOf, WaybillError } from '../errors.js';
import { closedJournal, journalError } from './journal-errors.js';
import type { Journal } from './journal.js';
import {
  OPENING,
  type AnswerMessage,
  type Arguments,
  type CallMessage,
  type Method,
  packCall,
  type Results,
} from './worker-messages.js';

/** The young generation is what a busy thread keeps resident. The old one is only a ceiling. */
const HEAP_LIMITS = { maxYoungGenerationSizeMb: 3, maxOldGenerationSizeMb: 256 };

interface Caller {
  resolve(result: unknown): void;
  reject(error: WaybillError): void;
}

/** A worker that has the journal open. It keeps the process alive only while a call is pending. */
class JournalThread {
  private readonly worker: Worker;
  private readonly callers = new Map<number, Caller>();
  private readonly outbox: CallMessage[] = [];
  private lastCall = OPENING;
  private refusal: WaybillError | null = null;
  private closing: Promise<void> | undefined;
  readonly opened = this.answerTo(OPENING);

  constructor(script: URL, path: string) {
    // The host's flags and preloads (an inspector, a loader) are not meant for this thread.
    const options = { execArgv: [], env: { ...process.env, NODE_OPTIONS: '' } };
    this.worker = new Worker(script, { ...options, workerData: path, resourceLimits: HEAP_LIMITS });
    this.worker.on('message', (answers: AnswerMessage[]) => this.receive(answers));
    this.worker.on('error', (error) => this.fail(journalError(path, error)));
    this.worker.on('exit', () => this.fail(journalError(path, new Error('its thread ended'))));
  }

  call<M extends Method>(method: M, args: Arguments[M]): Promise<Results[M]> {
    if (this.refusal) return Promise.reject(this.refusal);
    const call = ++this.lastCall;
    // The calls of one turn go in one message, wake the other thread once, and share a commit.
    if (this.outbox.push({ call, method, args }) === 1)
      setImmediate(() => this.post(this.outbox.splice(0)));
    if (this.callers.size === 0) this.worker.ref();
    return this.answerTo(call);
  }

  close(): Promise<void> {
    this.closing ??= (this.refusal ? Promise.resolve() : this.call('close', [])).finally(() =>
      this.stop(),
    );
    this.refusal = closedJournal();
    return this.closing;
  }

  async stop(): Promise<void> {
    this.refusal ??= closedJournal();
    this.worker.ref();
    await this.worker.terminate();
  }

  private post(calls: readonly CallMessage[]): void {
    try {
      this.worker.postMessage(calls.map(packCall));
    } catch (cause) {
      if (calls.length > 1) {
        for (const one of calls) this.post([one]);
        return;
      }
      const message = `The journal stores only plain data: ${messageOf(cause)}`;
      this.receive(
        calls.map(({ call }) => ({ call, error: { code: 'INVALID_ARGUMENT', message } })),
      );
    }
  }

  private answerTo<T>(call: number): Promise<T> {
    return new Promise((resolve, reject) => this.callers.set(call, { resolve, reject }));
  }

  private receive(answers: readonly AnswerMessage[]): void {
    for (const answer of answers) {
      const caller = this.callers.get(answer.call);
      this.callers.delete(answer.call);
      if ('error' in answer)
        caller?.reject(new WaybillError(answer.error.code, answer.error.message));
      else caller?.resolve(answer.result);
    }
    if (this.callers.size === 0 && !this.refusal) this.worker.unref();
  }

  private fail(error: WaybillError): void {
    this.refusal ??= error;
    for (const caller of this.callers.values()) caller.reject(this.refusal);
    this.callers.clear();
  }
}

/** A journal over an existing file, whose work is done by the worker in `script`. */
export async function openThreadedJournal(script: URL, path: string): Promise<Journal> {
  const thread = new JournalThread(script, path);
  try {
    await thread.opened;
  } catch (error) {
    await thread.stop();
    throw error;
  }
  const remote =
    <M extends Method>(method: M) =>
    (...args: Arguments[M]) =>
      thread.call(method, args);
  return {
    create: remote('create'),
    claim: remote('claim'),
    claimUnfinished: remote('claimUnfinished'),
    append: remote('append'),
    disown: remote('disown'),
    lockContent: remote('lockContent'),
    signal: remote('signal'),
    poll: remote('poll'),
    saveCheckpoint: remote('saveCheckpoint'),
    loadCheckpoints: remote('loadCheckpoints'),
    find: remote('find'),
    findByKey: remote('findByKey'),
    list: remote('list'),
    countByState: remote('countByState'),
    readEvents: remote('readEvents'),
    serverRecords: remote('serverRecords'),
    listFiles: remote('listFiles'),
    findFile: remote('findFile'),
    recordLease: remote('recordLease'),
    leaseOutlook: remote('leaseOutlook'),
    setNotes: remote('setNotes'),
    listNotes: remote('listNotes'),
    listUnreleased: remote('listUnreleased'),
    markReleased: remote('markReleased'),
    getNotes: remote('getNotes'),
    prune: remote('prune'),
    close: () => thread.close(),
  };
}
