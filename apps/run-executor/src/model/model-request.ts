import { hash } from 'node:crypto';
import {
  DEFAULT_MAX_OUTPUT_TOKENS,
  ProviderType,
  tokensInPrompt,
  type JsonObject,
  type Message,
  type Part,
} from '@runnel/contracts';
import type { Artifacts } from '@runnel/event-log';
import { isObject, mergePatch } from '@runnel/json';
import type { RecalledMemories } from '@runnel/memory';
import { pauseIfLarge } from '@runnel/pacing';
import type { ModelRequest } from '@runnel/providers';
import { conversationFor, systemPromptOf } from '@runnel/sessions/domain';
import type { ToolDefinition } from '@runnel/tools';
import type { LeasedRun } from '../leased-run';
import type { Target } from './target';

/** In base64. A process must not have to hold every image of a long session at once. */
const MAX_IMAGES_LENGTH = 48 * 1024 * 1024;
const LEFT_OUT: Part = {
  type: 'text',
  text: '(An earlier image was left out here, since the request had no room for it.)',
};

export async function modelRequest(
  leased: LeasedRun,
  target: Target,
  tools: ToolDefinition[],
  { artifacts, recall }: { artifacts: Artifacts; recall: RecalledMemories },
): Promise<ModelRequest> {
  const { run, session, journal, options } = leased;
  const messages: Message[] = [];
  const images = { tenant: journal.ref.tenant, artifacts, room: MAX_IMAGES_LENGTH };
  // Newest first, since those are the images that must fit.
  for (const message of conversationFor(session, run).reverse()) {
    const hasMemories = message.content.some(
      (part) => part.type === 'tool_result' && part.memory_ids,
    );
    if (hasMemories) messages.push(await recall.fillIn(leased, message));
    else
      messages.push(
        message.content.some(({ type }) => type === 'image')
          ? await withImages(message, images)
          : message,
      );
  }
  messages.reverse();
  await pauseIfLarge(journal.bytes);
  const recalled = await recall.contextFor(leased);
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
    options: optionsFor(
      target,
      options.provider_options ?? {},
      Object.keys(leased.config.providers),
    ),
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
  images: { tenant: string; artifacts: Artifacts; room: number },
): Promise<Message> {
  const content: Part[] = [];
  for (const part of message.content) {
    if (part.type !== 'image' || part.url) {
      content.push(part);
      continue;
    }
    const stored =
      part.ref && images.room > 0 ? await images.artifacts.get(images.tenant, part.ref) : undefined;
    const data = stored?.bytes.toString('base64') ?? part.data;
    images.room -= data?.length ?? 0;
    content.push(data !== undefined && images.room >= 0 ? { ...part, data } : LEFT_OUT);
  }
  return { ...message, content };
}
