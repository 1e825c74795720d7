import type { Caller } from '@runnel/access';
import { JsonObject, type Failure, type StopReason } from '@runnel/contracts';
import type { Run, ToolCall } from '@runnel/sessions/domain';
import { answersOf } from '../../bridge/chat-history';
import { failureOf } from '../../bridge/follow-run';
import { secondsOf, urlCitations, warningsOf } from '../answer-fields';
import { callersCalls, clientCall } from '../client-tools';

const FINISH_REASONS: Partial<Record<StopReason, string>> = {
  max_tokens: 'length',
  content_filter: 'content_filter',
};

/** What stands between the texts of two model calls of one run. */
export const STEP_BREAK = '\n\n';

/** The protocol has no word for a cancelled answer, so that is an error too. */
export function completionFailure(run: Run, reader: Caller): Failure | undefined {
  const cancelled = run.record.cancel_reason
    ? { code: 'cancelled', message: 'The run was cancelled before its answer was whole.' }
    : undefined;
  return failureOf(run, reader) ?? cancelled;
}

export function completionHead({ record, client }: Run, object: string): JsonObject {
  return {
    id: record.id.replace(/^run_/, 'chatcmpl-'),
    object,
    created: secondsOf(record.created_at),
    model: client?.model ?? record.model ?? '',
  };
}

export function toolCallOf(run: Run, call: Pick<ToolCall, 'id' | 'name' | 'input'>): JsonObject {
  const { name, custom, text } = clientCall(run, call);
  return custom
    ? { id: call.id, type: 'custom', custom: { name, input: text } }
    : { id: call.id, type: 'function', function: { name, arguments: text } };
}

export function finishReasonOf(run: Run): string {
  const hasCalls = answersOf(run).some((answer) => callersCalls(run, answer).length > 0);
  return hasCalls ? 'tool_calls' : (FINISH_REASONS[run.record.stop_reason ?? 'unknown'] ?? 'stop');
}

export function completionUsage({ record: { usage } }: Run): JsonObject {
  return {
    prompt_tokens: usage.input_tokens,
    completion_tokens: usage.output_tokens,
    total_tokens: usage.input_tokens + usage.output_tokens,
    prompt_tokens_details: { cached_tokens: usage.cache_read_tokens },
    completion_tokens_details: { reasoning_tokens: usage.reasoning_tokens },
  };
}

/** All the run's text, with its sources. Under a schema only the last call's text is the JSON. */
export function completionText(run: Run): { content: string; annotations: JsonObject[] } {
  const spoken = answersOf(run).filter(({ text }) => text);
  let content = '';
  const annotations: JsonObject[] = [];
  for (const answer of run.options.response_schema ? spoken.slice(-1) : spoken) {
    if (content) content += STEP_BREAK;
    annotations.push(
      ...urlCitations(answer.content, content.length).map((url_citation) => ({
        type: 'url_citation',
        url_citation,
      })),
    );
    content += answer.text;
  }
  return { content, annotations };
}

export function completionOf(run: Run, reader: Caller): JsonObject {
  const answers = answersOf(run);
  const { content, annotations } = completionText(run);
  const calls = answers
    .flatMap((answer) => callersCalls(run, answer))
    .map((call) => toolCallOf(run, call));
  const reasoning = answers
    .flatMap((answer) => answer.content.map((part) => (part.type === 'reasoning' ? part.text : '')))
    .join('');
  const { refusal = null } = run.record.output;
  const message = {
    role: 'assistant',
    content: content || (calls.length > 0 || refusal ? null : ''),
    refusal,
    annotations,
    ...(reasoning && { reasoning_content: reasoning }),
    ...(calls.length > 0 && { tool_calls: calls }),
  };
  return {
    ...completionHead(run, 'chat.completion'),
    choices: [{ index: 0, message, logprobs: null, finish_reason: finishReasonOf(run) }],
    usage: completionUsage(run),
    ...warningsOf(run, reader),
  };
}
