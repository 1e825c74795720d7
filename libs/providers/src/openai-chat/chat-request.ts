import type { JsonObject, ProviderConfig } from '@runnel/contracts';
import type OpenAI from 'openai';
import type { Answer } from '../answer';
import { repairHistory } from '../history/repair-history';
import { isDeepSeek, isMistral, openaiEfforts } from '../model-traits';
import { effortAndSampling, takenHints } from '../openai/openai-options';
import type { ModelRequest } from '../provider';
import { withOptions } from '../wire/clients';
import { leaveOut, stopsOf, withSchemaInstruction } from '../wire/request-parts';
import { spelledOut, toolSchema } from '../wire/schemas';
import { chatMessages } from './chat-messages';

type Body = OpenAI.ChatCompletionCreateParamsStreaming;

const hostOf = ({ base_url = 'https://api.openai.com' }: ProviderConfig): string =>
  new URL(base_url).hostname;

const OPENAI_HOST = /(^|\.)openai\.(com|azure\.com)$/;
const AZURE_HOST = /\.(cognitiveservices|services\.ai)\.azure\.com$/;

/** OpenAI's own servers and its reasoning models need the newer field, which many compatible servers refuse. */
function limitField(config: ProviderConfig, model: string): string {
  const isNewer =
    OPENAI_HOST.test(hostOf(config)) ||
    AZURE_HOST.test(hostOf(config)) ||
    (!model.includes('/') && openaiEfforts(model)?.length);
  return config.max_tokens_field ?? (isNewer ? 'max_completion_tokens' : 'max_tokens');
}

/** Other servers of Mistral's open models take the usual field, and do not use the names of its own API. */
function seedField(config: ProviderConfig, model: string): string {
  const isMistralsApi =
    /^[\w.-]+-(latest|\d{4})$/.test(model) || hostOf(config).endsWith('mistral.ai');
  return isMistral(model) && isMistralsApi ? 'random_seed' : 'seed';
}

export function chatRequest(config: ProviderConfig, request: ModelRequest, answer: Answer): Body {
  const { model, maxOutputTokens, responseSchema, responseFormat, cacheKey, seed } = request;
  // Any object will do for such a schema, but a server that follows a grammar would allow only `{}`.
  const takesSchema = !isDeepSeek(model) && JSON.stringify(responseSchema) !== '{"type":"object"}';
  const system = responseSchema && !takesSchema ? withSchemaInstruction(request) : request.system;
  const messages = chatMessages(model, system, repairHistory(config, request, answer), answer);
  const { effort, sampling } = effortAndSampling(request, answer);
  const reasons = Boolean(openaiEfforts(model)?.length);
  if (reasons) leaveOut(request, answer.unsupported, 'stop');
  const {
    max_tokens: _old,
    max_completion_tokens: _new,
    n: _n,
    ...options
  } = request.options ?? {};
  const json_schema = responseSchema && {
    name: 'response',
    ...responseFormat,
    schema: spelledOut(responseSchema),
  };
  return withOptions<Body>(
    {
      model,
      messages,
      [limitField(config, model)]: maxOutputTokens,
      stream: true,
      ...toolFields(request),
    },
    {
      stream_options: { include_usage: true },
      ...(OPENAI_HOST.test(hostOf(config)) && { prompt_cache_key: cacheKey }),
      reasoning_effort: effort,
      ...sampling,
      ...takenHints(request, answer, [
        'verbosity',
        'service_tier',
        'prompt_cache_retention',
        'presence_penalty',
        'frequency_penalty',
        'logit_bias',
      ]),
      stop: reasons ? undefined : stopsOf(request),
      [seedField(config, model)]: seed,
      ...choiceFields(request),
      ...searchFields(config, request, answer),
      ...(json_schema && {
        response_format: takesSchema
          ? { type: 'json_schema', json_schema }
          : { type: 'json_object' },
      }),
    },
    options,
  );
}

function toolFields({
  tools = [],
  tool_choice,
}: ModelRequest): Pick<Body, 'tools' | 'tool_choice'> {
  if (tools.length === 0) return { tools: undefined };
  return {
    tools: tools.map(({ name, description, inputSchema, strict }) => ({
      type: 'function',
      function: {
        name,
        description,
        parameters: toolSchema(inputSchema),
        ...(strict && { strict }),
      },
    })),
    ...(tool_choice === 'none' && { tool_choice }),
  };
}

function choiceFields({ tools = [], tool_choice, parallel_tool_calls }: ModelRequest): JsonObject {
  if (tools.length === 0) return {};
  return {
    tool_choice:
      typeof tool_choice === 'object'
        ? { type: 'function', function: { name: tool_choice.name } }
        : tool_choice,
    parallel_tool_calls,
  };
}

/** The protocol has no search. OpenAI's search models and OpenRouter each have their own. */
function searchFields(
  config: ProviderConfig,
  { model, webSearch }: ModelRequest,
  { unsupported }: Answer,
): JsonObject {
  if (!webSearch) return {};
  // A search that cannot be kept to its domains is not made at all.
  if (!webSearch.allowedDomains && /^gpt-.*-search/.test(model)) return { web_search_options: {} };
  if (hostOf(config) === 'openrouter.ai')
    return { plugins: [{ id: 'web', include_domains: webSearch.allowedDomains }] };
  unsupported.add('web_search');
  return {};
}
