import type { ProviderConfig } from '@runnel/contracts';
import type OpenAI from 'openai';
import { imageUrl, issuerOf, repairHistory, type Turn } from '../history/repair-history';
import type { ModelRequest } from '../provider';
import { withOptions } from '../wire/clients';
import { effortFor } from './reasoning-effort';

type Item = OpenAI.Responses.ResponseInputItem;
type Body = OpenAI.Responses.ResponseCreateParamsStreaming;

export function responsesRequest(config: ProviderConfig, request: ModelRequest): Body {
  const { model, system, maxOutputTokens, responseSchema, cacheKey } = request;
  const input = repairHistory(request.messages, issuerOf(config, model)).flatMap(toItems);
  const effort = effortFor(request.maxThinkingTokens);
  return withOptions<Body>(
    // The log is the only history, so nothing is stored with the provider.
    { model, input, max_output_tokens: maxOutputTokens, stream: true, store: false },
    {
      ...(system && { instructions: system }),
      include: ['reasoning.encrypted_content'],
      prompt_cache_key: cacheKey,
      ...(effort && { reasoning: { effort, summary: 'auto' } }),
      ...(responseSchema && {
        text: {
          format: { type: 'json_schema', name: 'response', schema: responseSchema, strict: false },
        },
      }),
    },
    request.options,
  );
}

function toItems(turn: Turn): Item[] {
  if (turn.role === 'assistant') return turn.content.flatMap(assistantItem);
  const items: Item[] = [];
  const content: OpenAI.Responses.ResponseInputContent[] = [];
  for (const part of turn.content) {
    if (part.type === 'text') content.push({ type: 'input_text', text: part.text });
    else if (part.type === 'image')
      content.push({ type: 'input_image', image_url: imageUrl(part), detail: 'auto' });
    else items.push({ type: 'function_call_output', call_id: part.call_id, output: part.text });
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
