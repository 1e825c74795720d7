import { RunnelError } from '@runnel/contracts';

const MAX_WAITING = 2000;

/** Runs the tasks of one key one after another, so that a process does not race itself. */
export class KeyedQueue {
  private readonly lines = new Map<string, { tail: Promise<unknown>; length: number }>();

  async run<Result>(key: string, task: () => Promise<Result>): Promise<Result> {
    const line = this.lines.get(key) ?? { tail: Promise.resolve(), length: 0 };
    if (line.length >= MAX_WAITING) {
      throw new RunnelError(
        'rate_limited',
        'Too many commands wait for this resource. Retry shortly.',
      );
    }
    const result = line.length === 0 ? task() : line.tail.then(task, task);
    line.tail = result;
    line.length += 1;
    this.lines.set(key, line);
    try {
      return await result;
    } finally {
      line.length -= 1;
      if (line.length === 0) this.lines.delete(key);
    }
  }

  async idle(): Promise<void> {
    await Promise.allSettled([...this.lines.values()].map((line) => line.tail));
  }
}
