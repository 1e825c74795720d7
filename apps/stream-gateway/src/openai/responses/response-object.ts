import { isDeepStrictEqual } from 'node:util';
import { isEndUser, type Caller } from '@runnel/access';
import { JsonObject, RunOptions, type Usage } from '@runnel/contracts';
import { windowOf, type Run } from '@runnel/sessions/domain';
import { Bridge } from '../../bridge/bridge';
import { answersOf } from '../../bridge/chat-history';
import { failureOf } from '../../bridge/follow-run';
import { secondsOf, warningsOf } from '../answer-fields';
import { clientCall } from '../client-tools';
import { LABELS, responseIdOf } from './find-response';
import { answerItems } from './output-items';
import { systemOf } from './run-prompt';

/** Every field that Open Responses requires, as it stands when nothing has been asked for. */
export const BLANK_RESPONSE = {
  object: 'response',
  completed_at: null,
  incomplete_details: null,
  error: null,
  output: [],
  usage: null,
  instructions: null,
  previous_response_id: null,
  conversation: null,
  background: false,
  store: true,
  metadata: {},
  max_output_tokens: null,
  max_tool_calls: null,
  prompt_cache_key: null,
  safety_identifier: null,
  service_tier: 'default',
  temperature: 1,
  top_p: 1,
  presence_penalty: 0,
  frequency_penalty: 0,
  top_logprobs: 0,
  tool_choice: 'auto',
  parallel_tool_calls: true,
  tools: [],
  truncation: 'auto',
  reasoning: { effort: null, summary: null },
  text: { format: { type: 'text' } },
};

function statusOf(run: Run, reader: Caller): JsonObject {
  const { status, stop_reason, cancel_reason } = run.record;
  const reason =
    stop_reason === 'max_tokens'
      ? 'max_output_tokens'
      : stop_reason === 'content_filter' && stop_reason;
  if (status === 'completed' && reason)
    return { status: 'incomplete', incomplete_details: { reason } };
  const error = cancel_reason === 'session_ended' ? undefined : failureOf(run, reader);
  if (error) return { status: 'failed', error };
  // Without a reason, some clients take an incomplete answer for one that has simply stopped.
  if (status === 'cancelled') return { status, incomplete_details: { reason: status } };
  return {
    status: status === 'completed' ? status : status === 'pending' ? 'queued' : 'in_progress',
  };
}

function formatOf({ response_schema: schema, response_format: format }: RunOptions): JsonObject {
  if (!schema) return { type: 'text' };
  return !format && isDeepStrictEqual(schema, { type: 'object' })
    ? { type: 'json_object' }
    : { type: 'json_schema', name: 'response', ...format, schema };
}

export function responseUsage(usage: Usage): JsonObject {
  return {
    input_tokens: usage.input_tokens,
    input_tokens_details: {
      cached_tokens: usage.cache_read_tokens,
      cache_write_tokens: usage.cache_write_tokens,
    },
    output_tokens: usage.output_tokens,
    output_tokens_details: { reasoning_tokens: usage.reasoning_tokens },
    total_tokens: usage.input_tokens + usage.output_tokens,
  };
}

function toolsOf(run: Run): JsonObject[] {
  return (run.options.tools ?? []).flatMap((tool): JsonObject[] => {
    if (tool.type === 'web_search') return [{ type: tool.type }];
    if ((tool.type !== undefined && tool.type !== 'function') || tool.webhook) return [];
    const { description = null, input_schema: parameters = null, strict = false } = tool;
    const { name, custom } = clientCall(run, { name: tool.name, input: null });
    return [
      custom
        ? { type: 'custom', name, description }
        : { type: 'function', name, description, parameters, strict },
    ];
  });
}

/** What the request asked for. A user token is not shown a key's tuning. */
function askedOf(run: Run, reader: Caller): JsonObject {
  const { max_output_tokens, prompt_cache_key, provider_options = {} } = run.options;
  // Version 0.1.0 kept these among the provider's options.
  const options: RunOptions = isEndUser(reader)
    ? {}
    : {
        ...provider_options,
        ...(provider_options.openai as JsonObject | undefined),
        ...run.options,
      };
  const {
    temperature,
    top_p,
    tool_choice,
    parallel_tool_calls,
    hints: { verbosity, reasoning_summary: summary = null, ...hints } = {},
  } = options;
  const { effort = null, user: safety_identifier, store } = run.client ?? {};
  const fields = {
    max_output_tokens,
    prompt_cache_key,
    temperature,
    top_p,
    tool_choice,
    parallel_tool_calls,
    safety_identifier,
    store,
    ...hints,
  };
  return {
    ...Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)),
    tools: toolsOf(run),
    truncation: windowOf(run).overflow === 'fail' ? 'disabled' : 'auto',
    reasoning: { effort, summary },
    text: { format: formatOf(run.options), verbosity },
    // An application's instructions are not for the people who talk to its model.
    instructions: isEndUser(reader)
      ? null
      : systemOf(run, 'key').instructions || systemOf(run, 'user').instructions || null,
  };
}

/** The response as it stood when it was made. */
export function createdResponse({ caller }: Bridge, run: Run): JsonObject {
  const { id, created_at, labels, metadata, model } = run.record;
  const conversation = labels[LABELS.conversation];
  return {
    id: responseIdOf(id),
    ...BLANK_RESPONSE,
    created_at: secondsOf(created_at),
    status: 'in_progress',
    model: labels[LABELS.model] ?? model ?? '',
    previous_response_id: labels[LABELS.previous] ?? null,
    conversation: conversation ? { id: conversation } : null,
    background: LABELS.background in labels,
    metadata,
    ...askedOf(run, caller),
  };
}

export function responseOf(bridge: Bridge, run: Run): JsonObject {
  const { ended_at, usage } = run.record;
  return {
    ...createdResponse(bridge, run),
    ...statusOf(run, bridge.caller),
    completed_at: ended_at && secondsOf(ended_at),
    output: answersOf(run).flatMap((answer) => answerItems(bridge, run, answer)),
    usage: ended_at && responseUsage(usage),
    ...warningsOf(run, bridge.caller),
  };
}
