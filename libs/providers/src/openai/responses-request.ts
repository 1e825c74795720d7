import { urlOf, type JsonObject, type PartOf, type ProviderConfig } from '@runnel/contracts';
import type OpenAI from 'openai';
import type { Answer } from '../answer';
import { repairHistory, resultText, type Turn } from '../history/repair-history';
import { openaiEfforts } from '../model-traits';
import type { ModelRequest } from '../provider';
import { withOptions } from '../wire/clients';
import { fileAsText, filenameOf, isPdf, leaveOut } from '../wire/request-parts';
import { spelledOut, toolSchema } from '../wire/schemas';
import { effortAndSampling, takenHints } from './openai-options';

type Item = OpenAI.Responses.ResponseInputItem;
type Body = OpenAI.Responses.ResponseCreateParamsStreaming;

export function responsesRequest(
  config: ProviderConfig,
  request: ModelRequest,
  answer: Answer,
): Body {
  const { model, system, maxOutputTokens, responseSchema, responseFormat, cacheKey } = request;
  const input = repairHistory(config, request, answer).flatMap(toItems);
  const { effort, sampling } = effortAndSampling(request, answer);
  leaveOut(request, answer.unsupported, 'stop', 'seed');
  const { verbosity, reasoning_summary, ...hints } = takenHints(request, answer, [
    'verbosity',
    'reasoning_summary',
    'service_tier',
    'prompt_cache_retention',
  ]);
  const summary = effort === 'none' ? undefined : (reasoning_summary ?? (effort && 'auto'));
  const format = responseSchema && {
    type: 'json_schema',
    name: 'response',
    strict: false,
    ...responseFormat,
    schema: spelledOut(responseSchema),
  };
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
      ...(openaiEfforts(model)?.length !== 0 && { include: ['reasoning.encrypted_content'] }),
      ...sampling,
      ...choiceFields(request),
      prompt_cache_key: cacheKey,
      ...hints,
      ...((effort ?? summary) && { reasoning: { effort, summary } }),
      ...((format ?? verbosity) && { text: { format, verbosity } }),
    },
    request.options,
  );
}

function toolFields({
  tools = [],
  webSearch,
  tool_choice,
}: ModelRequest): Pick<Body, 'tools' | 'tool_choice'> {
  // Strict mode is the default there, and refuses most schemas. Runnel checks the input itself.
  const all: OpenAI.Responses.Tool[] = tools.map(
    ({ name, description, inputSchema, strict = false }) => ({
      type: 'function',
      name,
      description,
      parameters: toolSchema(inputSchema),
      strict,
    }),
  );
  const allowed_domains = webSearch?.allowedDomains;
  if (webSearch)
    all.push({ type: 'web_search', ...(allowed_domains && { filters: { allowed_domains } }) });
  return all.length === 0
    ? { tools: undefined }
    : { tools: all, ...(tool_choice === 'none' && { tool_choice }) };
}

function choiceFields({
  tools = [],
  webSearch,
  tool_choice,
  parallel_tool_calls,
}: ModelRequest): JsonObject {
  if (tools.length === 0 && !webSearch) return {};
  return {
    tool_choice:
      typeof tool_choice === 'object' ? { type: 'function', name: tool_choice.name } : tool_choice,
    parallel_tool_calls,
    max_tool_calls: webSearch?.maxUses,
  };
}

function fileContent(file: PartOf<'file'>): OpenAI.Responses.ResponseInputContent {
  if (file.url) return { type: 'input_file', file_url: file.url };
  return isPdf(file)
    ? { type: 'input_file', filename: filenameOf(file), file_data: urlOf(file) }
    : { type: 'input_text', text: fileAsText(file) };
}

function toItems(turn: Turn): Item[] {
  if (turn.role === 'assistant') return turn.content.flatMap(assistantItem);
  const items: Item[] = [];
  const content: OpenAI.Responses.ResponseInputContent[] = [];
  for (const part of turn.content) {
    if (part.type === 'text') content.push({ type: 'input_text', text: part.text });
    else if (part.type === 'file') content.push(fileContent(part));
    else if (part.type === 'image')
      content.push({
        type: 'input_image',
        image_url: urlOf(part),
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
