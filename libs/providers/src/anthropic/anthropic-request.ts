import type Anthropic from '@anthropic-ai/sdk';
import type { JsonObject, ProviderConfig } from '@runnel/contracts';
import { issuerOf, thinksAdaptively } from '../history/issuer';
import { repairHistory, type Turn } from '../history/repair-history';
import type { ModelRequest } from '../provider';
import { withOptions } from '../wire/clients';

const MIN_THINKING_BUDGET = 1024;

export function anthropicRequest(
  config: ProviderConfig,
  request: ModelRequest,
): Anthropic.MessageCreateParamsStreaming {
  const { model, system, maxOutputTokens } = request;
  const messages = repairHistory(request.messages, issuerOf(config, request)).map((turn) => ({
    role: turn.role,
    content: turn.content.flatMap(toBlock),
  }));
  return withOptions<Anthropic.MessageCreateParamsStreaming>(
    { model, messages, max_tokens: maxOutputTokens, stream: true, ...toolFields(request) },
    {
      ...(system && { system }),
      cache_control: { type: 'ephemeral' },
      ...thinking(request, messages),
      ...outputConfig(request),
    },
    request.options,
  );
}

/** A format here is always strict and has no name, and only its schema can describe it. */
function outputConfig({ responseSchema, responseFormat }: ModelRequest): JsonObject {
  if (!responseSchema) return {};
  const description = [responseFormat?.description, responseSchema.description]
    .filter((text) => typeof text === 'string')
    .join('\n\n');
  const schema = { ...responseSchema, ...(description && { description }) };
  return { output_config: { format: { type: 'json_schema', schema } } };
}

function toolFields({
  tools = [],
  forbidsTools,
}: ModelRequest): Pick<Anthropic.MessageCreateParams, 'tools' | 'tool_choice'> {
  if (tools.length === 0) return { tools: undefined };
  return {
    tools: tools.map(({ name, description, inputSchema, strict }) => ({
      name,
      description,
      input_schema: { ...inputSchema, type: 'object' },
      ...(strict && { strict }),
    })),
    ...(forbidsTools && { tool_choice: { type: 'none' } }),
  };
}

function thinking(
  { model, maxThinkingTokens = 0, maxOutputTokens }: ModelRequest,
  messages: { content: Anthropic.ContentBlockParam[] }[],
): JsonObject {
  if (maxThinkingTokens === 0) return {};
  if (thinksAdaptively(model)) {
    return { thinking: { type: 'adaptive', display: 'summarized' } };
  }
  // With a budget, a tool loop is refused unless its turn began with this provider's own thinking.
  const turnStart = messages.findLastIndex(
    ({ content }, at) => at % 2 === 0 && content[0]?.type !== 'tool_result',
  );
  const opening = messages[turnStart + 1]?.content[0];
  if (opening && !opening.type.endsWith('thinking')) return {};
  const budget = Math.min(Math.max(maxThinkingTokens, MIN_THINKING_BUDGET), maxOutputTokens - 1);
  return budget < MIN_THINKING_BUDGET
    ? {}
    : { thinking: { type: 'enabled', budget_tokens: budget } };
}

function toBlock(part: Turn['content'][number]): Anthropic.ContentBlockParam[] {
  switch (part.type) {
    case 'text':
      return [{ type: 'text', text: part.text }];
    case 'image': {
      const { url, data = '', media_type = 'image/png' } = part;
      return [
        {
          type: 'image',
          source: url ? { type: 'url', url } : { type: 'base64', media_type, data },
        },
      ];
    }
    case 'reasoning': {
      const { signature, redacted } = part.opaque ?? {};
      if (typeof redacted === 'string') return [{ type: 'redacted_thinking', data: redacted }];
      // Thinking that was cut off before its signature cannot be sent back.
      return typeof signature === 'string'
        ? [{ type: 'thinking', thinking: part.text, signature }]
        : [];
    }
    case 'tool_call':
      return [{ type: 'tool_use', id: part.call_id, name: part.name, input: part.input ?? {} }];
    case 'tool_result':
      return [
        {
          type: 'tool_result',
          tool_use_id: part.call_id,
          content: part.text,
          is_error: part.is_error,
        },
      ];
  }
}
