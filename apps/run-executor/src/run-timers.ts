import { budgetsOf, cancelRun, exceededLimits } from '@runnel/domain';
import type { NewSessionEvent } from '@runnel/contracts';
import type { Session } from '@runnel/domain';
import type { HeldRun } from './held-run';

/** The run's time-out, its duration limits and the hand-over at shutdown. Gives what stops them. */
export function startTimers(
  held: HeldRun,
  draining: AbortSignal,
  onError: (error: unknown) => void,
): () => void {
  const { run, lease, config } = held;
  const timers: NodeJS.Timeout[] = [];
  const writeAfter = (ms: number, decide: (session: Session) => NewSessionEvent[]): void => {
    timers.push(
      setTimeout(
        () => void held.writeIfDue(decide).catch(onError),
        Math.min(Math.max(0, ms), 2 ** 31 - 1),
      ),
    );
  };

  // A run that has its answer is not timed out while its workspace is being diffed.
  writeAfter(held.timeLeftMs, (session) =>
    run.answered || run.failing ? [] : cancelRun(session, lease.runId, 'timeout'),
  );
  for (const { kind, left } of budgetsOf(run, config.policies)) {
    const heldMs = Number(left) + 1;
    if (kind === 'max_duration_ms')
      writeAfter(heldMs, () => exceededLimits(run, config.policies, { heldMs }));
  }

  const onDrain = (): void => {
    const handOver = (): void => {
      held.handingOver = true;
      held.review();
    };
    timers.push(setTimeout(handOver, config.executor.drain_ms));
  };
  if (draining.aborted) onDrain();
  else draining.addEventListener('abort', onDrain);
  return () => {
    draining.removeEventListener('abort', onDrain);
    for (const timer of timers) clearTimeout(timer);
  };
}
