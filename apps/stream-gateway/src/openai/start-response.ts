import { hash } from 'node:crypto';
import { hasCode, RunnelError, type RunView } from '@runnel/contracts';
import type { Run, Session } from '@runnel/domain';
import type { Bridge } from '../bridge';
import { ParameterError } from './openai-errors';
import { LABELS, runIdOf } from './response-object';
import type { Item, ResponseRequest } from './response-request';
import { inputOf, itemsOf, optionsOf } from './to-run';

export async function findResponse(
  bridge: Bridge,
  id: string,
): Promise<{ session: Session; run: Run }> {
  const found = await bridge.run(runIdOf(id)).catch((error: unknown) => {
    if (!hasCode(error, 'run_not_found')) throw error;
  });
  if (found && !(LABELS.deleted in found.run.record.labels)) return found;
  throw new RunnelError(
    'run_not_found',
    `There is no response ${JSON.stringify(id.slice(0, 256))}.`,
  );
}

/** The items that a conversation was made with. They are the start of its first run's input. */
export function firstItemsOf({ record, runs }: Session): Item[] {
  return runs.size === 0 ? ((record?.context.openai_items ?? []) as Item[]) : [];
}

/** A chain of responses is one session, and a branch off it is a fork. */
export async function startResponse(
  bridge: Bridge,
  request: ResponseRequest,
  key: string | undefined,
): Promise<RunView> {
  const { previous_response_id: previous, conversation, metadata, background, model } = request;
  if (previous && conversation)
    throw new ParameterError(
      'conversation',
      'conversation cannot be used with previous_response_id.',
    );
  const digest = key && hash('sha256', key, 'base64url');
  const given = {
    [LABELS.model]: model,
    [LABELS.previous]: previous,
    [LABELS.conversation]: conversation,
    [LABELS.request]: digest,
    [LABELS.background]: background ? 'true' : undefined,
  };
  const labels = Object.fromEntries(
    Object.entries(given).flatMap(([name, value]) => (value ? [[name, value]] : [])),
  ) as Record<string, string>;
  const options = { ...optionsOf(request, bridge.config), labels, metadata };
  const start = (session_id: string, before: Item[] = [], on_busy?: 'reject'): Promise<RunView> =>
    bridge.call('StartRun', {
      session_id,
      ...options,
      on_busy,
      ...inputOf([...before, ...itemsOf(request.input)], request.instructions),
    });

  if (conversation) return start(conversation, firstItemsOf(await bridge.session(conversation)));
  if (!previous) {
    const { id } = await bridge.call('CreateSession', {
      user_id: request.safety_identifier ?? request.user,
    });
    return start(id).catch(async (error: unknown) => {
      // After a 503 the run may exist. After any other refusal the session is of no use.
      if (!hasCode(error, 'unavailable') && !key)
        await bridge.call('EraseSession', { session_id: id }).catch(() => undefined);
      throw error;
    });
  }

  const { session, run } = await findResponse(bridge, previous);
  if (run.endedAt === undefined)
    throw new ParameterError('previous_response_id', 'The previous response has not finished yet.');
  const next = session.turns[(run.turn?.index ?? session.turns.length) + 1];
  const isRepeat = digest !== undefined && next?.record.labels[LABELS.request] === digest;
  if (
    isRepeat ||
    (!next && session.record?.status === 'active' && !(LABELS.conversation in run.record.labels))
  ) {
    const started = await start(session.id, [], 'reject').catch((error: unknown) => {
      if (!hasCode(error, 'session_busy')) throw error;
    });
    if (started) return started;
  }
  return start(
    (await bridge.call('ForkSession', { session_id: session.id, sequence: run.endedAt })).id,
  );
}
