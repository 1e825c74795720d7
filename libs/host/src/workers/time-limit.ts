import { createContext, Script } from 'node:vm';

const CALL = new Script('work()');
const sandbox: { work?: () => unknown } = createContext({});

/** Only a script's time limit can stop a regular expression or a compiler in mid-work. */
export function inTime<Result>(limitMs: number, work: () => Result): Result {
  sandbox.work = work;
  return CALL.runInContext(sandbox, { timeout: limitMs }) as Result;
}

export function isTimeout(error: unknown): boolean {
  return (error as { code?: unknown }).code === 'ERR_SCRIPT_EXECUTION_TIMEOUT';
}

/** A worker loads no more than it must, so it does without the contracts' `messageOf`. */
export function reasonOf(error: unknown): string {
  return isTimeout(error) ? 'it takes too long' : (error as Error).message.slice(0, 300);
}
