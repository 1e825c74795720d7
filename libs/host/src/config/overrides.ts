import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import type { JsonObject } from '@runnel/contracts';
import { LRUCache } from 'lru-cache';

/** The header by which a request of this process's own client joins an override. */
export const OVERRIDE_HEADER = 'runnel-override';

interface OverrideScope {
  /** Random, so that nobody outside the process can name the scope. */
  id: string;
  patch: JsonObject;
}

/** Patches of the settings that hold for one piece of work in this process. */
export class Overrides {
  private readonly storage = new AsyncLocalStorage<OverrideScope>();
  private readonly open = new Map<string, OverrideScope>();
  private readonly byRun = new LRUCache<string, OverrideScope>({
    maxSize: 10_000,
    sizeCalculation: () => 1,
  });

  get current(): OverrideScope | undefined {
    return this.storage.getStore();
  }

  run<Result>(patch: JsonObject, work: () => Result): Result {
    const scope = { id: randomUUID(), patch };
    const end = (): void => {
      this.open.delete(scope.id);
    };
    this.open.set(scope.id, scope);
    let result: Result | undefined;
    try {
      result = this.storage.run(scope, work);
      return result;
    } finally {
      if (result instanceof Promise) result.then(end, end);
      else end();
    }
  }

  /** Does a request's work in the scope that its header names, if that is still open. */
  forRequest<Result>(id: string | undefined, work: () => Result): Result {
    return this.within(id === undefined ? undefined : this.open.get(id), work);
  }

  /** A run reaches its executor through the log, which carries no override. */
  rememberFor(runId: string): void {
    if (this.current) this.byRun.set(runId, this.current);
  }

  forRun<Result>(runId: string, work: () => Result): Result {
    return this.within(this.byRun.get(runId), work);
  }

  private within<Result>(scope: OverrideScope | undefined, work: () => Result): Result {
    return scope ? this.storage.run(scope, work) : work();
  }
}
