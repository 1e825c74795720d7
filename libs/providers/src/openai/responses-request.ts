import { imageUrl, type ProviderConfig } from '@runnel/contracts';
import type OpenAI from 'openai';
import { issuerOf } from '../history/issuer';
import { repairHistory, resultText, type Turn } from '../history/repair-history';
import type { ModelRequest } from '../provider';
import { withOptions } from '../wire/clients';
import { effortFor } from './reasoning-effort';

type Item = OpenAI.Responses.ResponseInputItem;
type Body = OpenAI.Responses.ResponseCreateParamsStreaming;

export function responsesRequest(config: ProviderConfig, request: ModelRequest): Body {
  const { model, system, maxOutputTokens, responseSchema, responseFormat, cacheKey } = request;
  const input = repairHistory(request.messages, issuerOf(config, request)).flatMap(toItems);
  const effort = effortFor(request.maxThinkingTokens);
  return withOptions<Body>(
    // The log is the only history, so nothing is stored with the provider.
    {
      model,
      input,
      max_output_tokens: maxOutputTokens,
      stream: true,
      store: false,
      ...toolFields(request),
    },
    {
      ...(system && { instructions: system }),
      include: ['reasoning.encrypted_content'],
      prompt_cache_key: cacheKey,
      ...(effort && { reasoning: { effort, summary: 'auto' } }),
      ...(responseSchema && {
        text: {
          format: {
            type: 'json_schema',
            name: 'response',
            strict: false,
            ...responseFormat,
            schema: responseSchema,
          },
        },
      }),
    },
    request.options,
  );
}

function toolFields({
  tools = [],
  forbidsTools,
}: ModelRequest): Pick<Body, 'tools' | 'tool_choice'> {
  if (tools.length === 0) return { tools: undefined };
  return {
    // Strict mode is the default there, and refuses most schemas. Runnel checks the input itself.
    tools: tools.map(({ name, description, inputSchema, strict = false }) => ({
      type: 'function',
      name,
      description,
      parameters: inputSchema,
      strict,
    })),
    ...(forbidsTools && { tool_choice: 'none' }),
  };
}

function toItems(turn: Turn): Item[] {
  if (turn.role === 'assistant') return turn.content.flatMap(assistantItem);
  const items: Item[] = [];
  const content: OpenAI.Responses.ResponseInputContent[] = [];
  for (const part of turn.content) {
    if (part.type === 'text') content.push({ type: 'input_text', text: part.text });
    else if (part.type === 'image')
      content.push({
        type: 'input_image',
        image_url: imageUrl(part),
        detail: part.detail ?? 'auto',
      });
    else
      items.push({ type: 'function_call_output', call_id: part.call_id, output: resultText(part) });
  }
  return content.length > 0 ? [...items, { role: 'user', content }] : items;
}

function assistantItem(part: Extract<Turn, { role: 'assistant' }>['content'][number]): Item[] {
  switch (part.type) {
    case 'text': {
      const phase = part.phase as OpenAI.Responses.EasyInputMessage['phase'];
      return [{ role: 'assistant', content: part.text, ...(phase && { phase }) }];
    }
    case 'reasoning':
      return part.opaque?.item ? [part.opaque.item as Item] : [];
    case 'tool_call': {
      const { call_id, name, input } = part;
      return [{ type: 'function_call', call_id, name, arguments: JSON.stringify(input ?? {}) }];
    }
  }
}
