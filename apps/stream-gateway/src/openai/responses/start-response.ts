import { hash } from 'node:crypto';
import type { Vouched } from '@runnel/access';
import { hasCode, JsonObject, type RunView } from '@runnel/contracts';
import type { Session } from '@runnel/sessions/domain';
import { Bridge } from '../../bridge/bridge';
import { startRun, throwawayFor, type Translation } from '../../bridge/start-run';
import { defaultAgentOf } from '../model-names';
import { ParameterError } from '../openai-errors';
import { LABELS, requireResponse, runIdOf } from './find-response';
import { ResponseRequest } from './response-request';
import { beforeIn, type Before } from './run-prompt';
import { translator } from './translate-response';

export interface ResponseStart {
  request: ResponseRequest;
  body: JsonObject;
  /** For a WebSocket, whose responses that are not stored can be continued while it is open. */
  socket?: { heldRunId?: string; throwaway: NonNullable<Vouched['throwaway']> };
}

/** A chain of responses is one session, and a branch off it is a fork. One that is not stored runs in a throwaway. */
export async function startResponse(
  bridge: Bridge,
  { request, body, socket }: ResponseStart,
): Promise<RunView> {
  const { previous_response_id: previous, conversation, store = true } = request;
  if (previous && conversation)
    throw new ParameterError(
      'conversation',
      'conversation cannot be used with previous_response_id.',
    );
  if (request.background && !store)
    throw new ParameterError(
      'store',
      'store cannot be false for a background response, which is there to be retrieved.',
    );
  // A retry could not get an answer that has been erased, so there a key is of no use.
  const key = (store && !socket ? bridge.connection.header('idempotency-key') : undefined) ?? null;
  const digest = key ? hash('sha256', key, 'base64url') : undefined;
  const throwaway = store
    ? undefined
    : (socket?.throwaway ?? { ...throwawayFor(), one_shot: true as const });
  const { agentId, after } = await translator(bridge, request, body, digest);

  const inNew = async ({ id }: { id: string }, translation: Translation): Promise<RunView> =>
    startRun(bridge, id, translation, key).catch(async (error: unknown) => {
      // After a 503 the run may exist. After any other refusal the session is of no use.
      if (throwaway || (!hasCode(error, 'unavailable') && !key))
        await bridge.call('EraseSession', { session_id: id }).catch(() => undefined);
      throw error;
    });
  const inFork = async (source: Session, before: Before, sequence?: number): Promise<RunView> => {
    const translation = after(before, source);
    return inNew(
      await bridge.call(
        'ForkSession',
        { session_id: source.id, sequence },
        { key, vouched: { throwaway } },
      ),
      translation,
    );
  };

  if (conversation) {
    const session = await bridge.session(conversation);
    const before = beforeIn(session, digest);
    return store
      ? startRun(bridge, conversation, after(before, session), key)
      : inFork(session, before);
  }
  if (!previous) {
    const fields = {
      agent_id: agentId ?? defaultAgentOf(bridge.caller),
      user_id: request.safety_identifier ?? request.user,
    };
    const translation = after({});
    // A keyed retry must make the commands that it made the first time, also across an upgrade.
    if (key) return inNew(await bridge.call('CreateSession', fields, { key }), translation);
    const vouched = { ...translation.vouched, throwaway, keepsSession: !throwaway?.one_shot };
    return startRun(bridge, fields, { ...translation, vouched }, key);
  }
  if (!store && socket?.heldRunId === runIdOf(previous)) {
    const { session, run } = await bridge.run(socket.heldRunId);
    return startRun(bridge, session.id, after({ last: run }, session), key);
  }

  const { session, run } = await requireResponse(bridge, previous);
  if (run.endedAt === undefined)
    throw new ParameterError('previous_response_id', 'The previous response has not finished yet.');
  const next = session.turns[(run.turn?.index ?? session.turns.length) + 1];
  const isRepeat = digest !== undefined && next?.record.labels[LABELS.request] === digest;
  const isTip =
    !next && session.record?.status === 'active' && !(LABELS.conversation in run.record.labels);
  if (store && (isRepeat || isTip)) {
    const translation = after({ last: run }, session);
    translation.options.on_busy = 'reject';
    const started = await startRun(bridge, session.id, translation, key).catch((error: unknown) => {
      if (!hasCode(error, 'session_busy')) throw error;
    });
    if (started) return started;
  }
  return inFork(session, { last: run }, run.endedAt);
}
