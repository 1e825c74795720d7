import type {
  JSONObject,
  LanguageModelV4,
  LanguageModelV4CallOptions,
  LanguageModelV4FilePart,
  LanguageModelV4Message,
  SharedV4ProviderOptions,
} from '@ai-sdk/provider';
import type { Attachment, ProviderConfig } from '@runnel/contracts';
import type { Answer } from '../answer';
import { repairHistory, resultText, type Turn } from '../history/repair-history';
import { effortOf, needsThoughtSignature } from '../model-traits';
import type { ModelRequest } from '../provider';
import { fileAsText, filenameOf, isPdf, stopsOf, unreachable } from '../wire/request-parts';
import { toolSchema } from '../wire/schemas';

type UserParts = Extract<Turn, { role: 'user' }>['content'];
type AssistantParts = Extract<Turn, { role: 'assistant' }>['content'];

/** Each package reads only its own name. */
const BREAKPOINT = {
  bedrock: { cachePoint: { type: 'default' } },
  anthropic: { cacheControl: { type: 'ephemeral' } },
};
const CACHES_AT_BREAKPOINTS = /claude-(?!3-(haiku|sonnet|opus|5-sonnet))/;

/** The name under which a package reads its `providerOptions`. */
function namespaceOf({ provider }: LanguageModelV4): string {
  return provider.includes('vertex')
    ? 'vertex'
    : provider.includes('bedrock')
      ? 'bedrock'
      : (provider.split('.')[0] ?? '');
}

export async function sdkCall(
  model: LanguageModelV4,
  config: ProviderConfig,
  request: ModelRequest,
  answer: Answer,
): Promise<LanguageModelV4CallOptions> {
  const { system, responseSchema, responseFormat, tool_choice, options = {} } = request;
  const urls = await model.supportedUrls;
  const toFile = (part: Attachment): LanguageModelV4FilePart | string =>
    filePart(model, urls, part, answer);
  const prompt: LanguageModelV4Message[] = system ? [{ role: 'system', content: system }] : [];
  const stable = [...prompt];
  const tools = toolsOf(model, request, answer);
  // Bedrock takes earlier calls only together with tools, and its package would drop them.
  const tellsOfCalls =
    namespaceOf(model) === 'bedrock' && (tools.length === 0 || tool_choice === 'none');
  const turns = repairHistory(config, request, answer);
  for (const turn of tellsOfCalls ? turns.map(withCallsAsText) : turns) {
    if (turn.content.some((part) => 'isVolatile' in part)) stable.push(...prompt.slice(-1));
    prompt.push(
      ...(turn.role === 'user'
        ? userMessages(turn.content, toFile)
        : [assistantMessage(turn.content)]),
    );
  }
  if (CACHES_AT_BREAKPOINTS.test(model.modelId))
    for (const message of [...stable, ...prompt.slice(-1)]) message.providerOptions = BREAKPOINT;

  const reasoning =
    request.maxThinkingTokens === 0 ? (request.reasoning_effort ?? 'none') : effortOf(request);
  // The interface has no word for the first, and got one for the second only in its fourth version.
  if (request.parallel_tool_calls === false && tools.length > 0)
    answer.unsupported.add('parallel_tool_calls');
  if (reasoning && !isCurrent(model)) answer.unsupported.add('reasoning_effort');
  return {
    prompt,
    maxOutputTokens: request.maxOutputTokens,
    temperature: request.temperature,
    topP: request.top_p,
    seed: request.seed,
    stopSequences: stopsOf(request),
    reasoning,
    ...(tools.length > 0 && {
      tools,
      toolChoice:
        typeof tool_choice === 'object'
          ? { type: 'tool', toolName: tool_choice.name }
          : { type: tool_choice ?? 'auto' },
    }),
    ...(responseSchema && {
      responseFormat: {
        type: 'json',
        schema: responseSchema,
        name: responseFormat?.name,
        description: responseFormat?.description,
      },
    }),
    providerOptions: { [namespaceOf(model)]: options as JSONObject },
  };
}

function withCallsAsText({ role, content }: Turn): Turn {
  const parts = content.map((part) => {
    if (part.type === 'tool_call')
      return { type: 'text', text: `(Called ${part.name} with ${JSON.stringify(part.input)}.)` };
    return part.type === 'tool_result'
      ? { type: 'text', text: `(${part.name} gave: ${resultText(part)})` }
      : part;
  });
  return { role, content: parts } as Turn;
}

const isCurrent = ({ specificationVersion }: { specificationVersion: string }): boolean =>
  specificationVersion === 'v4';

function toolsOf(
  model: LanguageModelV4,
  { tools = [], webSearch }: ModelRequest,
  { unsupported }: Answer,
): NonNullable<LanguageModelV4CallOptions['tools']> {
  const own = tools.map(({ name, description, inputSchema, strict }) => ({
    type: 'function' as const,
    name,
    description,
    inputSchema: toolSchema(inputSchema),
    strict,
  }));
  if (!webSearch) return own;
  // Google's search cannot be kept to some domains, and before Gemini 3 it would push out the run's own tools.
  const fits = own.length === 0 || needsThoughtSignature(model.modelId);
  if (
    model.provider.startsWith('google') &&
    model.modelId.includes('gemini') &&
    isCurrent(model) &&
    !webSearch.allowedDomains &&
    fits
  )
    return [
      ...own,
      { type: 'provider', id: 'google.google_search', name: 'google_search', args: {} },
    ];
  unsupported.add('web_search');
  return own;
}

function filePart(
  model: LanguageModelV4,
  urls: Record<string, RegExp[]>,
  part: Attachment,
  { unsupported }: Answer,
): LanguageModelV4FilePart | string {
  const { url, data = '' } = part;
  if (part.type === 'file' && !url && !isPdf(part)) return fileAsText(part);
  const ending = /\.(png|gif|webp)$/i
    .exec(URL.parse(url ?? '')?.pathname ?? '')?.[1]
    ?.toLowerCase();
  const mediaType = part.media_type ?? `image/${ending ?? 'jpeg'}`;
  const takes = ([type, patterns]: [string, RegExp[]]): boolean =>
    mediaType.startsWith(type.replace(/\*.*/, '')) &&
    patterns.some((pattern) => pattern.test(url ?? ''));
  if (url && !Object.entries(urls).some(takes)) return unreachable(part, unsupported);
  const tagged = url
    ? ({ type: 'url', url: new URL(url) } as const)
    : ({ type: 'data', data } as const);
  // Earlier versions take the URL or the bytes as they are.
  const source = isCurrent(model) ? tagged : ((url ? new URL(url) : data) as never);
  return {
    type: 'file',
    mediaType,
    data: source,
    ...(part.type === 'file' && { filename: filenameOf(part) }),
  };
}

function userMessages(
  parts: UserParts,
  toFile: (part: Attachment) => LanguageModelV4FilePart | string,
): LanguageModelV4Message[] {
  const results = parts
    .filter((part) => part.type === 'tool_result')
    .map(({ call_id: toolCallId, name: toolName, text: value, is_error }) => ({
      type: 'tool-result' as const,
      toolCallId,
      toolName,
      output: { type: is_error ? ('error-text' as const) : ('text' as const), value },
    }));
  const said = parts
    .filter((part) => part.type !== 'tool_result')
    .map((part) => (part.type === 'text' ? part.text : toFile(part)))
    .map((part) => (typeof part === 'string' ? { type: 'text' as const, text: part } : part));
  return [
    ...(results.length > 0 ? [{ role: 'tool' as const, content: results }] : []),
    ...(said.length > 0 ? [{ role: 'user' as const, content: said }] : []),
  ];
}

function assistantMessage(parts: AssistantParts): LanguageModelV4Message {
  const content = parts.map((part) => {
    const providerOptions = part.opaque?.metadata as SharedV4ProviderOptions | undefined;
    return part.type === 'tool_call'
      ? {
          type: 'tool-call' as const,
          toolCallId: part.call_id,
          toolName: part.name,
          input: part.input ?? {},
          providerOptions,
        }
      : { type: part.type, text: part.text, providerOptions };
  });
  return { role: 'assistant', content };
}
