import { isDeepStrictEqual } from 'node:util';
import { isEndUser, type Caller } from '@runnel/access';
import {
  outputOf,
  type JsonObject,
  type Message,
  type RunOptions,
  type RunRecord,
} from '@runnel/contracts';
import { runForEndUser, type Run, type ToolCall } from '@runnel/sessions/domain';

/** A response is a run. What only this protocol knows of it stands in the run's labels. */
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

const responseIdOf = (runId: string): string => runId.replace(/^run_/, 'resp_');
export const runIdOf = (responseId: string): string => responseId.replace(/^resp_/, 'run_');
export const secondsOf = (time: string): number => Math.floor(Date.parse(time) / 1000);

/**
 * A response's system prompt is its instructions and then the system messages so far. Without the
 * label it is an agent's or a session's, and neither of those.
 */
export function systemOf(
  { record: { labels }, options, userSystem }: Run,
  of: 'key' | 'user',
): { instructions: string; messages: string } {
  const length = labels[of === 'key' ? LABELS.instructionsLength : LABELS.userInstructionsLength];
  const system = length === undefined ? '' : ((of === 'key' ? options.system : userSystem) ?? '');
  return {
    instructions: system.slice(0, Number(length)),
    messages: system.slice(Number(length)).trimStart(),
  };
}

export const textPart = (text: string): JsonObject => ({
  type: 'output_text',
  text,
  annotations: [],
  logprobs: [],
});

export function messageItem({
  id,
  content,
  partial,
}: Pick<Message, 'id' | 'content' | 'partial'>):
  (JsonObject & { content: JsonObject[] }) | undefined {
  const { text, refusal } = outputOf(content);
  const parts = [
    ...(text ? [textPart(text)] : []),
    ...(refusal ? [{ type: 'refusal', refusal }] : []),
  ];
  return parts.length > 0
    ? {
        id,
        type: 'message',
        role: 'assistant',
        status: partial ? 'incomplete' : 'completed',
        content: parts,
      }
    : undefined;
}

export function callItem({
  id,
  name,
  input,
}: Pick<ToolCall, 'id' | 'name' | 'input'>): JsonObject & { id: string; arguments: string } {
  return {
    id: `fc_${id}`,
    type: 'function_call',
    status: 'completed',
    call_id: id,
    name,
    arguments: JSON.stringify(input),
  };
}

/** Only the calls that are the caller's to make are shown. */
function outputItems({ messages, calls, requestedAt }: Run): JsonObject[] {
  return messages
    .filter(({ role, sequence }) => role === 'assistant' && sequence > requestedAt)
    .flatMap((message) => {
      const made = message.content.flatMap((part) =>
        part.type === 'tool_call' ? (calls.get(part.call_id) ?? []) : [],
      );
      return [
        messageItem(message) ?? [],
        made.filter(({ started }) => started?.runner === 'caller').map(callItem),
      ].flat();
    });
}

function statusOf({ status, stop_reason, cancel_reason, error }: RunRecord): JsonObject {
  const reason =
    stop_reason === 'max_tokens'
      ? 'max_output_tokens'
      : stop_reason === 'content_filter' && stop_reason;
  if (status === 'completed' && reason)
    return { status: 'incomplete', incomplete_details: { reason } };
  if (cancel_reason === 'timeout' || cancel_reason === 'policy')
    return {
      status: 'failed',
      error: { code: cancel_reason, message: `The run was stopped by its ${cancel_reason}.` },
    };
  const running = { pending: 'queued', running: 'in_progress', paused: 'in_progress' };
  return {
    status: { ...running, completed: status, failed: status, cancelled: status }[status],
    error,
  };
}

function formatOf({ response_schema: schema, response_format: format }: RunOptions): JsonObject {
  if (!schema) return { type: 'text' };
  return !format && isDeepStrictEqual(schema, { type: 'object' })
    ? { type: 'json_object' }
    : { type: 'json_schema', name: 'response', ...format, schema };
}

export function responseOf(run: Run, reader: Caller): JsonObject {
  const { id, created_at, ended_at, labels, metadata, usage, model } = run.record;
  const {
    tools = [],
    max_output_tokens = null,
    prompt_cache_key = null,
    provider_options = {},
  } = run.options;
  // Version 0.1.0 kept these among the provider's options.
  const options: JsonObject = isEndUser(reader)
    ? {}
    : {
        ...provider_options,
        ...(provider_options.openai as JsonObject | undefined),
        ...run.options,
      };
  const conversation = labels[LABELS.conversation];
  return {
    id: responseIdOf(id),
    object: 'response',
    created_at: secondsOf(created_at),
    completed_at: ended_at && secondsOf(ended_at),
    incomplete_details: null,
    error: null,
    ...statusOf(isEndUser(reader) ? runForEndUser(run.record) : run.record),
    model: labels[LABELS.model] ?? model ?? '',
    output: outputItems(run),
    usage: ended_at && {
      input_tokens: usage.input_tokens,
      input_tokens_details: {
        cached_tokens: usage.cache_read_tokens,
        cache_write_tokens: usage.cache_write_tokens,
      },
      output_tokens: usage.output_tokens,
      output_tokens_details: { reasoning_tokens: usage.reasoning_tokens },
      total_tokens: usage.input_tokens + usage.output_tokens,
    },
    // An application's instructions are not for the people who talk to its model.
    instructions: isEndUser(reader)
      ? null
      : systemOf(run, 'key').instructions || systemOf(run, 'user').instructions || null,
    previous_response_id: labels[LABELS.previous] ?? null,
    conversation: conversation ? { id: conversation } : null,
    background: LABELS.background in labels,
    metadata,
    max_output_tokens,
    prompt_cache_key,
    temperature: options.temperature ?? null,
    top_p: options.top_p ?? null,
    tool_choice: options.tool_choice ?? 'auto',
    parallel_tool_calls: options.parallel_tool_calls ?? true,
    tools: tools.flatMap((tool) =>
      tool.type === undefined || tool.type === 'function'
        ? {
            type: 'function',
            name: tool.name,
            description: tool.description,
            parameters: tool.input_schema ?? null,
            strict: tool.strict ?? false,
          }
        : [],
    ),
    text: { format: formatOf(run.options) },
  };
}
