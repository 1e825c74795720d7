import { isCallersTool, recalls, type Policy, type RunOptions } from '@runnel/contracts';
import { budgetsOf } from '../policies/limits';
import type { Session } from '../sessions/session';
import { dueCancel } from './cancel-deciders';
import { isEnding, workspaceOf, type Run } from './run';

/** Whether a run's first model call is all that comes after its claim: nothing to fetch, lock or meter. */
export function isPlainStart(
  session: Session,
  run: Run,
  { memory, tools = [] }: RunOptions,
  tenantPolicies: Policy[],
): boolean {
  return (
    run.record.status === 'pending' &&
    session.record?.status === 'active' &&
    !isEnding(run) &&
    !run.compacts &&
    !dueCancel(session, run) &&
    !workspaceOf(run) &&
    !recalls(memory) &&
    tools.every(isCallersTool) &&
    budgetsOf(run, tenantPolicies).length === 0
  );
}
