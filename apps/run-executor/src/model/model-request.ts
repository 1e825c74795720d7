import { hash } from 'node:crypto';
import {
  hasCode,
  ProviderType,
  tokensInPrompt,
  type JsonObject,
  type Part,
} from '@runnel/contracts';
import type { Artifacts } from '@runnel/event-log';
import { isObject, mergePatch } from '@runnel/json';
import type { RecalledMemories } from '@runnel/memory';
import type { HistoryMessage, ModelRequest } from '@runnel/providers';
import { ATTACHMENT_NOTE, isAttachment, systemPromptOf } from '@runnel/sessions/domain';
import type { ToolDefinition } from '@runnel/tools';
import type { LeasedRun } from '../leased-run';
import type { Target } from './target';

/** In base64, and under what vendors take in one request. The newest message's images always go. */
const MAX_IMAGES_LENGTH = 16 * 1024 * 1024;

/** All of a request but its messages, whose room depends on the rest. */
export type RequestHead = Omit<ModelRequest, 'messages' | 'maxOutputTokens'>;

export async function requestHead(
  leased: LeasedRun,
  target: Target,
  tools: ToolDefinition[],
  recall: RecalledMemories,
): Promise<RequestHead> {
  const { run, session, journal, options } = leased;
  const recalled = await recall.contextFor(leased);
  // Tenants share the operator's account at a provider, so a caller's key counts within its tenant.
  const cacheGroup = options.prompt_cache_key
    ? `${journal.ref.tenant}/${options.prompt_cache_key}`
    : journal.subject;
  const { on_invalid: _onInvalid, ...responseFormat } = options.response_format ?? {};
  return {
    model: target.model,
    system: [systemPromptOf(session.runtime, run), recalled].filter(Boolean).join('\n\n'),
    tools: tools.map(({ name, description, inputSchema, strict }) => ({
      name,
      description,
      inputSchema,
      strict,
    })),
    maxThinkingTokens: options.max_thinking_tokens,
    responseSchema: options.response_schema,
    responseFormat,
    options: optionsFor(
      target,
      options.provider_options ?? {},
      Object.keys(leased.config.providers),
    ),
    cacheKey: hash('sha256', cacheGroup, 'base64url'),
  };
}

/** Fills in what the log holds only by reference: images and recalled memories. */
export async function filledMessages(
  leased: LeasedRun,
  entries: readonly HistoryMessage[],
  { artifacts, recall }: { artifacts: Artifacts; recall: RecalledMemories },
): Promise<HistoryMessage[]> {
  const messages: HistoryMessage[] = [];
  const images = { tenant: leased.journal.ref.tenant, artifacts, room: MAX_IMAGES_LENGTH };
  // Newest first, since those are the images that must fit.
  for (const { role, content, issuer } of entries.toReversed()) {
    const hasMemories = content.some((part) => part.type === 'tool_result' && part.memory_ids);
    const filled = hasMemories ? await recall.fillIn(leased, content) : content;
    messages.push({
      role,
      issuer,
      content: filled.some(isAttachment) ? await withImages(filled, images) : filled,
    });
  }
  return messages.reverse();
}

export function inputTokensOf(request: RequestHead & Partial<ModelRequest>): number {
  const { system = '', tools, responseSchema, responseFormat, options, messages = [] } = request;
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
  parts: Part[],
  images: { tenant: string; artifacts: Artifacts; room: number },
): Promise<Part[]> {
  const isNewest = images.room === MAX_IMAGES_LENGTH;
  const content: Part[] = [];
  for (const part of parts) {
    if (part.type !== 'image' || part.url) {
      content.push(part);
      continue;
    }
    const data =
      part.ref && (isNewest || images.room > 0) ? await storedImage(part.ref, images) : part.data;
    images.room -= data?.length ?? 0;
    content.push(
      data !== undefined && (isNewest || images.room >= 0) ? { ...part, data } : ATTACHMENT_NOTE,
    );
  }
  return content;
}

/** An image that has been lost from its store must not fail every later turn. */
async function storedImage(
  ref: string,
  { artifacts, tenant }: { tenant: string; artifacts: Artifacts },
): Promise<string | undefined> {
  try {
    return (await artifacts.get(tenant, ref)).bytes.toString('base64');
  } catch (error) {
    if (hasCode(error, 'artifact_not_found')) return undefined;
    throw error;
  }
}
