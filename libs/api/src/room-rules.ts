import { OPERATIONS, type OperationName } from '@runnel/contracts';

/** What ends, answers, erases or secures, or stores nothing. Any other command is new work, so a new one starts so. */
const TAKEN_WHEN_FULL = new Set<OperationName>([
  ...([
    'CompleteSession',
    'EndSession',
    'FailSession',
    'CancelSession',
    'DrainSession',
    'PauseSession',
  ] as const),
  ...(['InterruptSession', 'AbortSession', 'CancelRun', 'CancelForApproval', 'PauseRun'] as const),
  ...(['SubmitToolResult', 'DecideApproval', 'AddCredits', 'AdjustBalance'] as const),
  ...(['ExpireMemories', 'SweepMemories', 'ClearMemories', 'UpdateSettings'] as const),
  ...(['CreateSignIn', 'CreateToken', 'CreateKey', 'ValidateProvider'] as const),
]);

/** Whether an operation is refused at once while the log is full. */
export function isNewWork(name: OperationName, hasKey: boolean): boolean {
  // Only its handler can tell a new run from a repeat, which may be a viewer that resumes.
  if (hasKey && (name === 'StartRun' || name === 'RunOnce')) return false;
  const { method } = OPERATIONS[name];
  return method !== 'GET' && method !== 'DELETE' && !TAKEN_WHEN_FULL.has(name);
}
