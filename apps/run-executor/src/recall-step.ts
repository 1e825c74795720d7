import { DEFAULT_RECALL, recalls } from '@runnel/contracts';
import { recordRecall } from '@runnel/memory/domain';
import { note } from '@runnel/sessions/domain';
import type { LeasedRun } from './leased-run';

/** Asks the memory service, and waits for no longer than the budget. Says whether there was anything to do. */
export async function awaitRecall(leased: LeasedRun): Promise<boolean> {
  const { run, lease } = leased;
  if (!recalls(run.options.memory) || Array.isArray(run.recall)) return false;
  await leased.writeIfDue((session) =>
    run.recall ? [] : note(session, lease, { type: 'memory.requested', data: {} }),
  );
  const deadline = performance.now() + (run.options.memory?.budget_ms ?? DEFAULT_RECALL.budget_ms);
  while (run.recall === 'requested' && performance.now() < deadline) {
    leased.signal.throwIfAborted();
    await leased.changed(deadline - performance.now());
  }
  await leased.writeIfDue((session) =>
    recordRecall(session, lease.runId, { memory_ids: [], timed_out: true }),
  );
  return true;
}
