import type Anthropic from '@anthropic-ai/sdk';
import type { JsonObject, ProviderConfig } from '@runnel/contracts';
import { issuerOf, repairHistory, type Turn } from '../history/repair-history';
import type { ModelRequest } from '../provider';
import { withOptions } from '../wire/clients';

const MIN_THINKING_BUDGET = 1024;

/** Models up to 4.6 take a token budget. Later ones refuse it, and think adaptively. */
const TAKES_BUDGET = /claude-(3|[a-z]+-4(-[0-6])?(-\d{8}|$|@))/;

export function anthropicRequest(
  config: ProviderConfig,
  request: ModelRequest,
): Anthropic.MessageCreateParamsStreaming {
  const { model, system, maxOutputTokens, responseSchema } = request;
  const messages = repairHistory(request.messages, issuerOf(config, model)).map((turn) => ({
    role: turn.role,
    content: turn.content.flatMap(toBlock),
  }));
  return withOptions<Anthropic.MessageCreateParamsStreaming>(
    { model, messages, max_tokens: maxOutputTokens, stream: true },
    {
      ...(system && { system }),
      cache_control: { type: 'ephemeral' },
      ...thinking(request),
      ...(responseSchema && {
        output_config: { format: { type: 'json_schema', schema: responseSchema } },
      }),
    },
    request.options,
  );
}

function thinking({ model, maxThinkingTokens = 0, maxOutputTokens }: ModelRequest): JsonObject {
  if (maxThinkingTokens === 0) return {};
  if (model.includes('claude-') && !TAKES_BUDGET.test(model)) {
    return { thinking: { type: 'adaptive', display: 'summarized' } };
  }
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
