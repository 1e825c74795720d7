import { JsonObject } from '@runnel/contracts';
import { validate } from '@runnel/host';
import { Bridge } from '../bridge/bridge';
import { answerCalls, nothingWaits } from '../bridge/chat-answers';
import { MESSAGE_LABEL } from '../bridge/chat-history';
import { startTurn } from '../bridge/chat-turns';
import type { Following } from '../bridge/follow-run';
import { runOptionsIn } from '../bridge/page';
import { openSession } from '../bridge/start-run';
import {
  ChatRequest,
  pageCallsOf,
  pageMessagesOf,
  requireKnownFiles,
  systemIn,
} from './chat-request';

/** A last message that is the assistant's brings tool results and decisions for the run that waits. */
export async function takeMessages(bridge: Bridge, body: JsonObject): Promise<Following> {
  const { id, messages, trigger, messageId, agent_id, user_id, request_id } = validate(
    ChatRequest,
    body,
  );
  const request = typeof request_id === 'string' ? request_id.slice(0, 128) : undefined;
  const last = messages.at(-1);
  if (last?.role !== 'user') {
    const following = last && (await answerCalls(bridge, id, pageCallsOf(last)));
    if (following) return following;
    throw nothingWaits();
  }
  requireKnownFiles(last);
  const options = {
    system: systemIn(messages) || undefined,
    ...runOptionsIn(body),
    labels: { [MESSAGE_LABEL]: last.id },
  };
  const runId = await startTurn(bridge, await openSession(bridge, { id, agent_id, user_id }), {
    messages: pageMessagesOf(messages),
    options,
    vouched: { client: { request } },
    isRedo: ({ client }) =>
      (trigger === 'regenerate-message' || messageId !== undefined) &&
      (request === undefined || client?.request !== request),
  });
  return { runId };
}
