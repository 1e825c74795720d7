import type { Caller } from '@runnel/access';
import type { Config, InputMessage, InputPart, ModelOptions, RunOptions } from '@runnel/contracts';
import { ParameterError } from './openai-errors';
import type { Content, Item, ResponseRequest } from './response-request';

const THINKING_TOKENS = { none: 0, minimal: 1024, low: 2048, medium: 8192, high: 32_768 };

export function itemsOf(input: ResponseRequest['input']): Item[] {
  return typeof input === 'string' ? [{ role: 'user', content: input }] : input;
}

function partOf(content: Content): InputPart {
  if (content.type === 'input_image')
    return { type: 'image', url: content.image_url, detail: content.detail ?? undefined };
  return { type: 'text', text: content.type === 'refusal' ? content.refusal : content.text };
}

function messageOf(item: Item): { role: 'user' | 'assistant' | 'system'; content: InputPart[] } {
  if (item.type === 'function_call')
    return {
      role: 'assistant',
      content: [
        { type: 'tool_call', call_id: item.call_id, name: item.name, text: item.arguments },
      ],
    };
  if (item.type === 'function_call_output') {
    const text =
      typeof item.output === 'string' ? item.output : item.output.map((part) => part.text).join('');
    return { role: 'user', content: [{ type: 'tool_result', call_id: item.call_id, text }] };
  }
  const content: InputPart[] =
    typeof item.content === 'string'
      ? [{ type: 'text', text: item.content }]
      : item.content.map(partOf);
  return { role: item.role === 'developer' ? 'system' : item.role, content };
}

/** The items of one answer are one message, and the system messages one text. */
export function inputOf(items: Item[]): { input: InputMessage[]; system: string } {
  const input: (InputMessage & { content: InputPart[] })[] = [];
  const system: string[] = [];
  for (const { role, content } of items.map(messageOf)) {
    const last = input.at(-1);
    if (role === 'system')
      system.push(...content.flatMap((part) => (part.type === 'text' ? part.text : [])));
    else if (role === 'assistant' && last?.role === role) last.content.push(...content);
    else input.push({ role, content });
  }
  return { input, system: system.join('\n\n') };
}

export function modelsOf({ providers, model_policies }: Config): string[] {
  const pinned = Object.entries(providers).flatMap(([id, { model }]) =>
    model ? [id, `${id}/${model}`] : [id],
  );
  return [...new Set([...pinned, ...Object.keys(model_policies)])];
}

function routeOf(model: string | undefined, config: Config): RunOptions {
  const { providers, model_policies } = config;
  if (model === undefined) return {};
  if (Object.hasOwn(providers, model)) return { provider: model };
  if (Object.hasOwn(model_policies, model)) return { model_policy: model };
  if (Object.values(providers).some((provider) => provider.model === model)) return { model };
  const [provider = '', ...rest] = model.split('/');
  if (Object.hasOwn(providers, provider)) return { provider, model: rest.join('/') };
  throw new ParameterError(
    'model',
    `There is no model ${JSON.stringify(model)}. Use one of: ${modelsOf(config).join(', ')}`,
    'provider_not_found',
  );
}

/** The parameters that are run options of the same names, and that a user token may not set. */
function modelOptionsOf(request: ResponseRequest, { userId }: Caller): ModelOptions {
  const {
    temperature,
    top_p,
    tools = [],
    tool_choice = 'auto',
    parallel_tool_calls = true,
    reasoning: { effort } = {},
  } = request;
  const name = typeof tool_choice === 'object' ? tool_choice.name : undefined;
  const forces = name !== undefined || tool_choice === 'required';
  if (forces && !tools.some((tool) => tool.name === (name ?? tool.name)))
    throw new ParameterError('tool_choice', 'tool_choice asks for a tool that is not in tools.');
  const options: ModelOptions = {
    temperature,
    top_p,
    ...(tools.length > 0 && tool_choice !== 'auto' && { tool_choice }),
    ...(tools.length > 0 && !parallel_tool_calls && { parallel_tool_calls }),
    // No number of thinking tokens stands for the two lowest efforts.
    ...((effort === 'none' || effort === 'minimal') && { reasoning_effort: effort }),
  };
  const [given] = Object.entries<unknown>(options).find(([, value]) => value !== undefined) ?? [];
  const parameter = given?.replace('reasoning_', 'reasoning.');
  if (parameter && userId !== undefined)
    throw new ParameterError(parameter, `A user token cannot set this ${parameter}.`, 'forbidden');
  return options;
}

function formatOf({ text: { format } = {} }: ResponseRequest): RunOptions {
  if (format?.type === 'json_object') return { response_schema: { type: 'object' } };
  if (format?.type !== 'json_schema') return {};
  const { schema, name, description, strict } = format;
  return {
    response_schema: schema,
    response_format: { name, description: description ?? undefined, strict: strict ?? undefined },
  };
}

export function optionsOf(request: ResponseRequest, config: Config, caller: Caller): RunOptions {
  const {
    model,
    tools,
    prompt_cache_key,
    reasoning: { effort } = {},
    max_output_tokens,
    stream,
    background,
  } = request;
  return {
    ...routeOf(model, config),
    tools: tools?.map(({ name, description, parameters, strict }) => ({
      name,
      description: description ?? undefined,
      input_schema: parameters ?? undefined,
      strict: strict ?? undefined,
    })),
    ...formatOf(request),
    prompt_cache_key,
    max_thinking_tokens: effort ? THINKING_TOKENS[effort] : undefined,
    max_output_tokens,
    ...modelOptionsOf(request, caller),
    end_on_tool_call: true,
    // An answer that is only read whole can still fail over.
    retry_after_text: !(stream && !background),
  };
}
