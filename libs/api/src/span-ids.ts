import { ownerOf, type OperationName } from '@runnel/contracts';

const MAKES_SESSION: OperationName[] = ['CreateSession', 'ForkSession'];

/** The run and the session that an operation's input or output names, as a span's attributes. */
export function idsIn(name: OperationName, value: object): Record<string, string> {
  const { id, run_id, session_id } = value as Record<string, unknown>;
  const isRun =
    typeof id === 'string' && session_id !== undefined && ownerOf('run', id) === session_id;
  const run = isRun ? id : run_id;
  const named = (MAKES_SESSION.includes(name) ? id : undefined) ?? session_id;
  const session = named ?? (typeof run === 'string' ? ownerOf('run', run) : undefined);
  return {
    ...(typeof run === 'string' && { 'runnel.run.id': run }),
    ...(typeof session === 'string' && { 'gen_ai.conversation.id': session }),
  };
}
