import { hash } from 'node:crypto';
import type { Vouched } from '@runnel/access';
import { JsonObject, Name, RunnelError, type InputMessage, type RunView } from '@runnel/contracts';
import { Bridge } from '../../bridge/bridge';
import { turnsOf } from '../../bridge/chat-history';
import {
  openSession,
  otherAgent,
  startRun,
  throwawayFor,
  type Translation,
} from '../../bridge/start-run';
import { defaultAgentOf } from '../model-names';
import { endingWithUser, requireSameUser, translateOptions } from '../run-options';
import { askedIn, CompletionRequest, messagesIn } from './completion-request';

export async function startCompletion(
  bridge: Bridge,
  request: CompletionRequest,
  body: JsonObject,
): Promise<{ started: RunView; isThrowaway: boolean }> {
  const id = sessionNamedBy(bridge);
  const asked = askedIn(request, body);
  if (id !== undefined && request.store === false) asked.ignored.push('store');
  const { agentId, options, vouched } = translateOptions(bridge, asked);
  const { input, system } = messagesIn(request);
  const fields = {
    agent_id: agentId ?? defaultAgentOf(bridge.caller),
    user_id: request.safety_identifier ?? request.user,
  };
  const translation = (sent: InputMessage[], more: Vouched): Translation => ({
    input: endingWithUser(sent, true),
    options: { ...options, system: system || undefined },
    vouched: {
      ...vouched,
      addsToAgent: true,
      client: { ...vouched.client, model: request.model },
      ...more,
    },
  });
  if (id === undefined) {
    const isThrowaway = request.store === false;
    const once = translation(input, isThrowaway ? { throwaway: throwawayFor() } : {});
    return {
      started: await startRun(bridge, fields, once, isThrowaway ? null : undefined),
      isThrowaway,
    };
  }

  const session = (await bridge.findSession(id)) ?? (await openSession(bridge, { id, ...fields }));
  requireSameUser(request, session);
  // The client sends its whole history each time, and the session has all of it up to the last answer.
  // A keyed retry must make the command that it made the first time, so its own run does not count.
  const key = bridge.connection.header('idempotency-key');
  const digest = key && hash('sha256', key, 'base64url');
  const [first] = turnsOf(session);
  const isEmpty =
    session.inherited.length === 0 &&
    (!first || (digest !== undefined && first.client?.request === digest));
  const sent = isEmpty
    ? input
    : input.slice(input.findLastIndex(({ role }) => role === 'assistant') + 1);
  const turn = translation(sent, { agentId: otherAgent(bridge, session, agentId) });
  turn.vouched.client = { ...turn.vouched.client, request: digest };
  return { started: await startRun(bridge, id, turn), isThrowaway: false };
}

/** A header holds only ASCII, so the id stands there as it does in a URL. */
function sessionNamedBy({ connection }: Bridge): string | undefined {
  const given = connection.header('runnel-session');
  try {
    return given === undefined ? undefined : Name.parse(decodeURIComponent(given));
  } catch {
    throw new RunnelError(
      'invalid_request',
      'Runnel-Session must be 1 to 128 printable characters, percent-encoded as UTF-8.',
    );
  }
}
