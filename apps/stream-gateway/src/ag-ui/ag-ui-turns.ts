import { isInstruction, Name, RunOptions, type InputMessage } from '@runnel/contracts';
import { validate } from '@runnel/host';
import { isObject } from '@runnel/json';
import { z } from 'zod';
import { Bridge } from '../bridge/bridge';
import { answerCalls, nothingWaits } from '../bridge/chat-answers';
import { turnsOf } from '../bridge/chat-history';
import { startTurn } from '../bridge/chat-turns';
import type { Following } from '../bridge/follow-run';
import { runOptionsIn } from '../bridge/page';
import { ignoredWarnings, openSession, otherAgent } from '../bridge/start-run';
import { AgUiRequest, pageCallsOf, pageMessagesOf, textIn } from './ag-ui-request';

/** Starts or answers a run. Gives nothing if the client has brought nothing new. */
export async function takeMessages(
  bridge: Bridge,
  agent: string,
  asked: AgUiRequest,
): Promise<Following | undefined> {
  const { threadId: id, forwardedProps, resume } = asked;
  const messages = pageMessagesOf(asked);
  const role = messages.at(-1)?.role;
  if (role !== 'user' && role !== 'tool' && !resume?.length) return undefined;
  const props = isObject(forwardedProps) ? forwardedProps : {};
  const { user_id } = validate(z.object({ user_id: Name.optional() }), props);
  const session = await openSession(bridge, { id, agent_id: agent, user_id });
  const agentId = otherAgent(bridge, session, agent);

  // An approval may be asked before any message of the model's, so the last message is then still the user's.
  const calls = pageCallsOf(asked);
  const waits = turnsOf(session).some((run) => run.endedAt === undefined);
  const answeredId = asked.messages.at(-1)?.toolCallId;
  if (role === 'tool' && session.turns.length > 0 && !session.callIds.has(answeredId ?? ''))
    throw nothingWaits();
  const answered = role !== 'user' || waits ? await answerCalls(bridge, id, calls) : undefined;
  if (answered && role !== 'user') return answered;
  if (role !== 'user' && session.turns.length > 0) throw nothingWaits();

  const { options, context, ignored } = settingsOf(bridge, asked, runOptionsIn(props));
  const last = messages.pop();
  if (last) messages.push({ ...last, input: () => withContext(last.input(), context) });
  const runId = await startTurn(bridge, session, {
    messages,
    options,
    vouched: {
      addsToAgent: true,
      agentId,
      client: { request: asked.runId, ...(context && { has_context: true }) },
      warnings: ignoredWarnings(ignored),
    },
    // A client that has cut its messages back to an answered one wants a new answer, unless it repeats a request.
    isRedo: (run) =>
      run.endedAt !== undefined && run.client?.request !== asked.runId && !resume?.length,
  });
  return runId === answered?.runId && resume?.length ? answered : { runId };
}

/** A strict token may give no instructions, so its context goes with its message. */
function settingsOf(
  { caller }: Bridge,
  { messages, tools, context: entries, state }: AgUiRequest,
  given: RunOptions,
): { options: RunOptions; context: string; ignored: string[] } {
  const context = (entries ?? [])
    .map(({ description, value }) => `${description}:\n${value}`)
    .join('\n\n');
  const system = [
    given.system,
    ...messages.filter(isInstruction).map(textIn),
    !caller.strict && context,
  ]
    .filter(Boolean)
    .join('\n\n');
  const own = (tools ?? []).map(({ name, description, parameters }) => ({
    name,
    description: description ?? undefined,
    input_schema: parameters ?? undefined,
  }));
  const all = [...(given.tools ?? []), ...own];
  return {
    options: { ...given, system: system || undefined, tools: all.length > 0 ? all : undefined },
    context: caller.strict ? context : '',
    ignored: isObject(state) && Object.keys(state).length > 0 ? ['state'] : [],
  };
}

function withContext(input: InputMessage[], text: string): InputMessage[] {
  return input.map(({ role, content }) => ({
    role,
    content:
      text && Array.isArray(content)
        ? [{ type: 'text', text: `${text}\n\n` }, ...content]
        : content,
  }));
}
