import pLimit from 'p-limit';

export interface Gate {
  <Result>(read: () => Promise<Result>): Promise<Result>;
  hasQueue(): boolean;
}

function gate(concurrency: number, patienceMs: number): Gate {
  const limit = pLimit(concurrency);
  const pass = <Result>(read: () => Promise<Result>): Promise<Result> => {
    const since = performance.now();
    return limit(() => {
      if (performance.now() - since > patienceMs) throw new Error('too many reads wait for NATS');
      return read();
    });
  };
  return Object.assign(pass, { hasQueue: () => limit.pendingCount > 0 });
}

/**
 * NATS drops a connection for which 64 MB wait to be sent, and a process has only one. So only so many
 * reads of each size are under way, and the rest wait their turn.
 */
export class ReadGates {
  /** Each gives at most 350 KB. */
  readonly message = gate(48, 3000);
  /** Each gives at most 4 MB. */
  readonly batch = gate(4, 5000);
  /** Each is paced by the server's flow control. */
  readonly object = gate(2, 30_000);

  get areBusy(): boolean {
    return this.message.hasQueue() || this.batch.hasQueue();
  }
}
