export interface BatchLimits<Item> {
  readonly maxItems: number;
  /** A batch takes no more items once it has this many bytes. */
  readonly maxBytes: number;
  /** How many batches may run at once. */
  readonly concurrency: number;
  bytesOf(item: Item): number;
}

interface Call<Item, Result> {
  readonly item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/**
 * Turns a function on many items into one on a single item. The calls that arrive while earlier
 * batches run make up the next batch. Calls settle in the order in which they were made.
 */
export function batchCalls<Item, Result>(
  run: (items: Item[]) => Promise<readonly Result[]>,
  limits: BatchLimits<Item>,
): (item: Item) => Promise<Result> {
  const waiting: Call<Item, Result>[] = [];
  let running = 0;
  let lastBatch = Promise.resolve();

  function takeBatch(): Call<Item, Result>[] {
    let count = 0;
    let bytes = 0;
    for (const { item } of waiting) {
      bytes += limits.bytesOf(item);
      if (++count >= limits.maxItems || bytes >= limits.maxBytes) break;
    }
    return waiting.splice(0, count);
  }

  async function runBatch(calls: Call<Item, Result>[], previous: Promise<void>): Promise<void> {
    const [outcome] = await Promise.allSettled([run(calls.map(({ item }) => item)), previous]);
    running--;
    startBatches();
    if (outcome.status === 'rejected') for (const call of calls) call.reject(outcome.reason);
    else outcome.value.forEach((result, index) => calls[index]?.resolve(result));
  }

  function startBatches(): void {
    while (running < limits.concurrency && waiting.length > 0) {
      running++;
      lastBatch = runBatch(takeBatch(), lastBatch);
    }
  }

  return (item) =>
    new Promise((resolve, reject) => {
      waiting.push({ item, resolve, reject });
      startBatches();
    });
}
