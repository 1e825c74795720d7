import { JsonObject } from '@runnel/contracts';
import type { Session } from '@runnel/sessions/domain';
import { Bridge } from '../../bridge/bridge';
import { otherAgent, type Translation } from '../../bridge/start-run';
import { endingWithUser, requireSameUser, translateOptions } from '../run-options';
import { LABELS } from './find-response';
import { resolveItems } from './resolve-items';
import { askedIn, ResponseRequest, showsReasoning } from './response-request';
import { runPromptOf, type Before } from './run-prompt';

/** Does the part of a translation that is the same whatever the response follows. */
export async function translator(
  bridge: Bridge,
  request: ResponseRequest,
  body: JsonObject,
  digest: string | undefined,
): Promise<{ agentId?: string; after: (before: Before, session?: Session) => Translation }> {
  const { caller } = bridge;
  const {
    model,
    previous_response_id,
    conversation,
    background,
    instructions,
    reasoning,
    truncation,
    store,
  } = request;
  const { items, ignored } = await resolveItems(bridge, request.input);
  const asked = askedIn(request, body, caller);
  const { agentId, options, vouched } = translateOptions(bridge, {
    ...asked,
    ignored: [
      ...asked.ignored,
      ...ignored,
      ...(bridge.connection.header('runnel-session') ? ['Runnel-Session (use conversation)'] : []),
    ],
  });
  const client = {
    ...vouched.client,
    reasoning: showsReasoning(request),
    effort: reasoning?.effort,
    user: request.safety_identifier,
    store,
  };
  const addsToAgent = agentId !== undefined;
  const after = (before: Before, session?: Session): Translation => {
    if (session) requireSameUser(request, session);
    const prompt = runPromptOf(
      items,
      instructions,
      before,
      addsToAgent || caller.userId !== undefined,
    );
    const labels = Object.entries({
      [LABELS.model]: model,
      [LABELS.previous]: previous_response_id,
      [LABELS.conversation]: conversation,
      [LABELS.request]: digest,
      [LABELS.background]: background ? 'true' : undefined,
      ...prompt.labels,
    }).flatMap(([name, value]): [string, string][] => (value ? [[name, value]] : []));
    return {
      input: endingWithUser(prompt.input, session !== undefined || prompt.system !== undefined),
      options: { ...options, system: prompt.system, labels: Object.fromEntries(labels) },
      vouched: {
        ...vouched,
        ...prompt.vouched,
        options: { ...vouched.options, ...prompt.vouched.options },
        client,
        addsToAgent,
        agentId: session && otherAgent(bridge, session, agentId),
        failsOnOverflow: truncation === 'disabled' && caller.userId === undefined,
        isStateless: !session,
      },
    };
  };
  return { agentId, after };
}
