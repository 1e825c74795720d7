import { fileURLToPath } from 'node:url';
import { RunnelError } from '@runnel/contracts';
import { KeyedQueue } from '@runnel/event-log';
import workerpool, { type Pool } from 'workerpool';

const MAX_WORKERS = 3;
const MAX_WAITING = 10_000;
const HEAP_MB = 256;
/** Tasks bound their own time. This is for one that cannot. */
const LAST_RESORT_MS = 30_000;

type Task = (...args: never[]) => unknown;

/** Threads for work whose cost a caller controls. None is started before it is needed. */
export class Workers<Tasks extends Record<keyof Tasks, Task>> {
  private pool: Pool | undefined;
  private readonly turns = new KeyedQueue();

  /** `script` is the name of one of the build's entry points. */
  constructor(private readonly script: string) {}

  /** An owner's tasks run one at a time, so that nobody can take every thread. */
  run<Name extends keyof Tasks & string>(
    owner: string,
    name: Name,
    ...args: Parameters<Tasks[Name]>
  ): Promise<ReturnType<Tasks[Name]>> {
    return this.turns.run(owner, async () => {
      this.pool ??= workerpool.pool(
        fileURLToPath(new URL(`./${this.script}.js`, import.meta.url)),
        {
          workerType: 'thread',
          maxWorkers: MAX_WORKERS,
          maxQueueSize: MAX_WAITING,
          workerThreadOpts: { execArgv: [], resourceLimits: { maxOldGenerationSizeMb: HEAP_MB } },
        },
      );
      try {
        return (await this.pool.exec(name, args).timeout(LAST_RESORT_MS)) as ReturnType<
          Tasks[Name]
        >;
      } catch (cause) {
        if (this.pool.stats().pendingTasks >= MAX_WAITING)
          throw new RunnelError('rate_limited', 'Too much work is waiting. Retry shortly.', {
            cause,
          });
        throw new RunnelError(
          'payload_too_large',
          'The request takes too much time or memory to handle. Send less.',
          { cause },
        );
      }
    });
  }

  async close(): Promise<void> {
    await this.pool?.terminate(true);
  }
}
