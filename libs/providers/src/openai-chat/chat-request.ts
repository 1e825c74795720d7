import { imageUrl, type ProviderConfig } from '@runnel/contracts';
import type OpenAI from 'openai';
import { issuerOf } from '../history/issuer';
import { repairHistory, resultText, type Turn } from '../history/repair-history';
import { effortFor } from '../openai/reasoning-effort';
import type { ModelRequest } from '../provider';
import { withOptions } from '../wire/clients';

type ChatMessage = OpenAI.ChatCompletionMessageParam;
type Body = OpenAI.ChatCompletionCreateParamsStreaming;

/** OpenAI's own servers need the newer parameters, which many compatible ones refuse. */
function isOpenAi({ base_url }: ProviderConfig): boolean {
  return !base_url || /(^|\.)openai\.(com|azure\.com)$/.test(new URL(base_url).hostname);
}

export function chatRequest(config: ProviderConfig, request: ModelRequest): Body {
  const { model, system, maxOutputTokens, responseSchema, responseFormat, cacheKey } = request;
  const history = repairHistory(request.messages, issuerOf(config, request)).flatMap(toMessages);
  const messages: ChatMessage[] = system
    ? [{ role: 'system', content: system }, ...history]
    : history;
  const limit =
    config.max_tokens_field ?? (isOpenAi(config) ? 'max_completion_tokens' : 'max_tokens');
  const {
    max_tokens: _old,
    max_completion_tokens: _new,
    n: _n,
    ...options
  } = request.options ?? {};
  return withOptions<Body>(
    { model, messages, [limit]: maxOutputTokens, stream: true, ...toolFields(request) },
    {
      stream_options: { include_usage: true },
      ...(isOpenAi(config) && { prompt_cache_key: cacheKey }),
      reasoning_effort: effortFor(request.maxThinkingTokens),
      ...(responseSchema && {
        response_format: {
          type: 'json_schema',
          json_schema: { name: 'response', ...responseFormat, schema: responseSchema },
        },
      }),
    },
    options,
  );
}

function toolFields({
  tools = [],
  forbidsTools,
}: ModelRequest): Pick<Body, 'tools' | 'tool_choice'> {
  if (tools.length === 0) return { tools: undefined };
  return {
    tools: tools.map(({ name, description, inputSchema, strict }) => ({
      type: 'function',
      function: { name, description, parameters: inputSchema, ...(strict && { strict }) },
    })),
    ...(forbidsTools && { tool_choice: 'none' }),
  };
}

function toMessages(turn: Turn): ChatMessage[] {
  if (turn.role === 'assistant') return [assistantMessage(turn.content)];
  const messages: ChatMessage[] = [];
  const parts: OpenAI.ChatCompletionContentPart[] = [];
  for (const part of turn.content) {
    if (part.type === 'text') parts.push({ type: 'text', text: part.text });
    else if (part.type === 'image')
      parts.push({ type: 'image_url', image_url: { url: imageUrl(part), detail: part.detail } });
    else messages.push({ role: 'tool', tool_call_id: part.call_id, content: resultText(part) });
  }
  if (parts.length === 0) return messages;
  // Not every compatible server takes a list of parts.
  const texts = parts.flatMap((part) => (part.type === 'text' ? [part.text] : []));
  return [
    ...messages,
    { role: 'user', content: texts.length === parts.length ? texts.join('\n\n') : parts },
  ];
}

function assistantMessage(parts: Extract<Turn, { role: 'assistant' }>['content']): ChatMessage {
  const text = parts.map((part) => (part.type === 'text' ? part.text : '')).join('');
  const reasoning = parts.filter((part) => part.type === 'reasoning');
  const details = reasoning.flatMap((part) => (part.opaque?.details as object[] | undefined) ?? []);
  const calls = parts
    .filter((part) => part.type === 'tool_call')
    .map(({ call_id: id, name, input }) => ({
      id,
      type: 'function' as const,
      function: { name, arguments: JSON.stringify(input ?? {}) },
    }));
  // DeepSeek wants its reasoning back on turns that call tools, even when it was empty.
  const returnsReasoning = calls.length > 0 && reasoning.some((part) => part.opaque?.field);
  return {
    role: 'assistant',
    content: text || null,
    ...(calls.length > 0 && { tool_calls: calls }),
    ...(returnsReasoning && { reasoning_content: reasoning.map((part) => part.text).join('') }),
    ...(details.length > 0 && { reasoning_details: details }),
  };
}
