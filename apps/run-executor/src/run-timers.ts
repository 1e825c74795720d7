import type { NewSessionEvent } from '@runnel/contracts';
import { budgetsOf, cancelRun, exceededLimits, type Session } from '@runnel/sessions/domain';
import type { LeasedRun } from './leased-run';

/** The run's time-out, its duration limits and the hand-over at shutdown. Gives what stops them. */
export function startTimers(
  leased: LeasedRun,
  draining: AbortSignal,
  onError: (error: unknown) => void,
): () => void {
  const { run, lease, config } = leased;
  const timers: NodeJS.Timeout[] = [];
  let handOverTimer: NodeJS.Timeout | undefined;
  const writeAfter = (ms: number, decide: (session: Session) => NewSessionEvent[]): void => {
    timers.push(
      setTimeout(
        () => void leased.writeIfDue(decide).catch(onError),
        Math.min(Math.max(0, ms), 2 ** 31 - 1),
      ),
    );
  };

  const setClock = (isRunning: boolean): void => {
    for (const timer of timers.splice(0)) clearTimeout(timer);
    if (!isRunning) return;
    // A run that has its answer is not timed out while its workspace is being diffed.
    writeAfter(leased.timeLeftMs, (session) =>
      run.answered || run.failing ? [] : cancelRun(session, lease.runId, 'timeout'),
    );
    for (const { kind, left } of budgetsOf(run, config.policies)) {
      const leasedMs = Number(left) + 1;
      if (kind === 'max_duration_ms')
        writeAfter(leasedMs, () => exceededLimits(run, config.policies, { leasedMs }));
    }
  };
  setClock(true);
  leased.onClock = setClock;

  const onDrain = (): void => {
    const handOver = (): void => {
      leased.handingOver = true;
      leased.review();
    };
    handOverTimer = setTimeout(handOver, config.executor.drain_ms);
  };
  if (draining.aborted) onDrain();
  else draining.addEventListener('abort', onDrain);
  return () => {
    draining.removeEventListener('abort', onDrain);
    clearTimeout(handOverTimer);
    setClock(false);
  };
}
