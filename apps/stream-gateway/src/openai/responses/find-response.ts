import { hasCode, RunnelError } from '@runnel/contracts';
import { Bridge } from '../../bridge/bridge';

/** A response is a run. Some of what only this protocol knows of it stands in the run's labels. */
export const LABELS = {
  model: 'openai.model',
  previous: 'openai.previous_response_id',
  conversation: 'openai.conversation',
  background: 'openai.background',
  request: 'openai.request',
  deleted: 'openai.deleted',
  instructionsLength: 'openai.instructions_length',
  userInstructionsLength: 'openai.user_instructions_length',
} as const;

export const responseIdOf = (runId: string): string => runId.replace(/^run_/, 'resp_');
export const runIdOf = (responseId: string): string => responseId.replace(/^resp_/, 'run_');

export type Found = Awaited<ReturnType<Bridge['run']>>;

/** Gives nothing for a response that is missing, another's, deleted or not stored. */
export async function findResponse(bridge: Bridge, id: string): Promise<Found | undefined> {
  const found = await bridge.run(runIdOf(id)).catch((error: unknown) => {
    if (!hasCode(error, 'run_not_found')) throw error;
  });
  return found && !(LABELS.deleted in found.run.record.labels) && !found.session.record?.erase_at
    ? found
    : undefined;
}

export async function requireResponse(bridge: Bridge, id: string): Promise<Found> {
  const found = await findResponse(bridge, id);
  if (found) return found;
  throw new RunnelError(
    'run_not_found',
    `There is no response ${JSON.stringify(id.slice(0, 256))}.`,
  );
}
