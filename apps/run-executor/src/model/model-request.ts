import { hash } from 'node:crypto';
import { DEFAULT_MAX_OUTPUT_TOKENS, ProviderType } from '@runnel/contracts';
import type { JsonObject, Message, Part, ProviderConfig } from '@runnel/contracts';
import {
  conversationFor,
  isObject,
  mergePatch,
  systemPromptOf,
  tokensInPrompt,
} from '@runnel/domain';
import type { ToolDefinition } from '@runnel/tools';
import { pauseIfLarge, type Artifacts } from '@runnel/event-log';
import type { ModelRequest } from '@runnel/providers';
import type { HeldRun } from '../held-run';
import type { Recall } from '../memory/recall';

/** The provider and model of one call. */
export interface Target {
  id: string;
  config: ProviderConfig;
  model: string;
  /** The credential is the session's own. */
  onOwnKey: boolean;
}

export async function modelRequest(
  held: HeldRun,
  target: Target,
  tools: ToolDefinition[],
  { artifacts, recall }: { artifacts: Artifacts; recall: Recall },
): Promise<ModelRequest> {
  const { run, session, journal, options } = held;
  const messages: Message[] = [];
  for (const message of conversationFor(session, run)) {
    const hasRefs = message.content.some((part) => part.type === 'image' && part.ref);
    const hasMemories = message.content.some(
      (part) => part.type === 'tool_result' && part.memory_ids,
    );
    if (hasMemories) messages.push(await recall.fillIn(held, message));
    else
      messages.push(hasRefs ? await withImages(message, journal.ref.tenant, artifacts) : message);
  }
  await pauseIfLarge(journal.bytes);
  const recalled = await recall.contextFor(held);
  // Tenants share the operator's account at a provider, so a caller's key counts within its tenant.
  const cacheGroup = options.prompt_cache_key
    ? `${journal.ref.tenant}/${options.prompt_cache_key}`
    : journal.subject;
  return {
    model: target.model,
    system: [systemPromptOf(session.runtime, run), recalled].filter(Boolean).join('\n\n'),
    tools: tools.map(({ name, description, inputSchema, strict }) => ({
      name,
      description,
      inputSchema,
      strict,
    })),
    messages,
    maxOutputTokens: options.max_output_tokens ?? DEFAULT_MAX_OUTPUT_TOKENS,
    maxThinkingTokens: options.max_thinking_tokens,
    responseSchema: options.response_schema,
    responseFormat: options.response_format,
    options: optionsFor(target, options.provider_options ?? {}, Object.keys(held.config.providers)),
    cacheKey: hash('sha256', cacheGroup, 'base64url'),
  };
}

export function inputTokensOf(request: ModelRequest): number {
  const { system = '', tools, responseSchema, responseFormat, options, messages } = request;
  return tokensInPrompt(system, [tools, responseSchema, responseFormat, options], messages);
}

/** A key that names a provider or a type holds options for it alone; the rest go to any. */
function optionsFor({ id, config }: Target, given: JsonObject, providerIds: string[]): JsonObject {
  const scopes: string[] = [...ProviderType.options, ...providerIds];
  const shared = Object.entries(given).filter(
    ([key, value]) => !(scopes.includes(key) && isObject(value)),
  );
  return [given[config.type], given[id]]
    .filter(isObject)
    .reduce(mergePatch, Object.fromEntries(shared));
}

async function withImages(
  message: Message,
  tenant: string,
  artifacts: Artifacts,
): Promise<Message> {
  const content = message.content.map(async (part): Promise<Part> => {
    if (part.type !== 'image' || !part.ref) return part;
    return { ...part, data: (await artifacts.get(tenant, part.ref)).bytes.toString('base64') };
  });
  return { ...message, content: await Promise.all(content) };
}
