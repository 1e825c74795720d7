import type { DataOf, NewRunEvent } from '@runnel/contracts';
import { about, hasEnded, type Run, type Session } from '@runnel/sessions/domain';
import type { Reach } from './memory';

export function reachOf({ id, record }: Session, run: Run): Reach {
  return {
    user_id: record?.user_id ?? undefined,
    session_id: id,
    agent_id: run.record.agent_id,
    run_id: run.record.id,
  };
}

/** The first answer stands, whether the memory service's or the executor's at the end of its budget. */
export function recordRecall(
  session: Session,
  runId: string,
  data: DataOf<'memory.recalled'>,
): NewRunEvent[] {
  const run = session.runs.get(runId);
  return run?.recall === 'requested' && !hasEnded(run.record)
    ? [{ type: 'memory.recalled', ...about(run), data }]
    : [];
}
