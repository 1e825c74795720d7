import { hash } from 'node:crypto';
import type { Caller } from '@runnel/access';
import { hasCode, RunnelError, type RunView } from '@runnel/contracts';
import type { Run, Session } from '@runnel/sessions/domain';
import type { Bridge } from '../bridge';
import { ParameterError } from './openai-errors';
import { LABELS, runIdOf } from './response-object';
import type { ResponseRequest } from './response-request';
import { runPromptOf, type Before } from './run-prompt';
import { optionsOf } from './to-run';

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

/** This protocol cannot name an agent, so a strict token that may not use the default gets its first. */
export function agentFor({ strict }: Caller): string | undefined {
  return strict?.agents.includes('default') ? undefined : strict?.agents[0];
}

/** A session's user is who pays for it and whom it is erased with, and never changes. */
function requireSameUser({ safety_identifier, user }: ResponseRequest, { record }: Session): void {
  const named = safety_identifier ?? user;
  if (named === undefined || named === record?.user_id) return;
  const parameter = safety_identifier ? 'safety_identifier' : 'user';
  throw new ParameterError(
    parameter,
    `${parameter} cannot be honoured: it is not the user that this history began with. Name the user in a chain's first response, or make the conversation by POST /v1/sessions with a user_id.`,
  );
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
  const options = { ...optionsOf(request, bridge.config, bridge.caller), metadata };
  // A strict token names no provider, unless its key has listed that very name.
  const { provider, model: providersModel } = options;
  const isListed =
    provider !== undefined && bridge.caller.strict?.models.includes(model ?? '') === true;
  const route = isListed ? { provider, ...(providersModel && { model: providersModel }) } : {};
  const start = (
    session_id: string,
    { on_busy, ...before }: Before & { on_busy?: 'reject' } = {},
  ): Promise<RunView> => {
    const { input, system, labels: lengths, vouched } = runPromptOf(request, bridge.caller, before);
    const given = {
      [LABELS.model]: model,
      [LABELS.previous]: previous,
      [LABELS.conversation]: conversation,
      [LABELS.request]: digest,
      [LABELS.background]: background ? 'true' : undefined,
      ...lengths,
    };
    const labels = Object.fromEntries(
      Object.entries(given).flatMap(([name, value]) => (value ? [[name, value]] : [])),
    ) as Record<string, string>;
    return bridge.call(
      'StartRun',
      {
        session_id,
        ...options,
        ...(isListed && { provider: undefined, model: undefined }),
        labels,
        on_busy,
        input,
        system,
      },
      {
        vouched: {
          ...vouched,
          options: { ...vouched.options, ...route },
          isStateless: !previous && !conversation,
        },
      },
    );
  };

  if (conversation) {
    const session = await bridge.session(conversation);
    requireSameUser(request, session);
    // A keyed retry must make the command that it made the first time.
    const runs = [...session.runs.values()].filter(({ parent }) => !parent);
    const own = runs.findIndex(({ record }) => digest && record.labels[LABELS.request] === digest);
    const last = runs[(own === -1 ? runs.length : own) - 1];
    return start(conversation, { session, last });
  }
  if (!previous) {
    const { id } = await bridge.call('CreateSession', {
      agent_id: agentFor(bridge.caller),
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
  requireSameUser(request, session);
  if (run.endedAt === undefined)
    throw new ParameterError('previous_response_id', 'The previous response has not finished yet.');
  const next = session.turns[(run.turn?.index ?? session.turns.length) + 1];
  const isRepeat = digest !== undefined && next?.record.labels[LABELS.request] === digest;
  if (
    isRepeat ||
    (!next && session.record?.status === 'active' && !(LABELS.conversation in run.record.labels))
  ) {
    const started = await start(session.id, { last: run, on_busy: 'reject' }).catch(
      (error: unknown) => {
        if (!hasCode(error, 'session_busy')) throw error;
      },
    );
    if (started) return started;
  }
  return start(
    (await bridge.call('ForkSession', { session_id: session.id, sequence: run.endedAt })).id,
    { last: run },
  );
}
