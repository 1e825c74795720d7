import { hash } from 'node:crypto';
import {
  hasCode,
  isAttachment,
  ModelOptions,
  ProviderType,
  tokensInPrompt,
  type JsonObject,
  type Part,
} from '@runnel/contracts';
import type { Artifacts } from '@runnel/event-log';
import { isObject, mergePatch } from '@runnel/json';
import type { RecalledMemories } from '@runnel/memory';
import type { HistoryMessage, ModelRequest } from '@runnel/providers';
import { noteFor, recallIndexOf, systemPromptOf, type Entry } from '@runnel/sessions/domain';
import type { ToolDefinition } from '@runnel/tools';
import { RunFailure, type LeasedRun } from '../leased-run';
import type { Toolbox } from '../tools/toolbox';
import type { Target } from './target';

/** In base64, and under what vendors take in one request. The newest message's attachments always go. */
const MAX_ATTACHED_LENGTH = 16 * 1024 * 1024;

/** All of a request but its messages, whose room depends on the rest. */
export type RequestHead = Omit<ModelRequest, 'messages' | 'maxOutputTokens'>;

export function requestHead(
  leased: LeasedRun,
  target: Target,
  { offered: tools, webSearch }: Toolbox,
): RequestHead {
  const { run, session, journal, options } = leased;

  // Tenants share the operator's account at a provider, so a caller's key counts within its tenant.
  const cacheGroup = options.prompt_cache_key
    ? `${journal.ref.tenant}/${options.prompt_cache_key}`
    : journal.subject;
  const { on_invalid: _onInvalid, ...responseFormat } = options.response_format ?? {};
  return {
    model: target.model,
    system: systemPromptOf(session.runtime, run),
    ...modelOptionsOf(leased, target, tools),
    webSearch,
    continues: run.answerPaused,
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

/** The run's options, over its provider's defaults. */
function modelOptionsOf(
  { options, run }: LeasedRun,
  { config }: Target,
  tools: ToolDefinition[],
): ModelOptions {
  const given = Object.entries<unknown>(options).filter(
    ([name, value]) => name in ModelOptions.shape && value !== undefined,
  );
  const { tool_choice, ...others }: ModelOptions = {
    ...config.defaults,
    ...Object.fromEntries(given),
  };
  if (
    typeof tool_choice === 'object' &&
    run.steps === 0 &&
    options.tool_choice &&
    tools.every(({ name }) => name !== tool_choice.name)
  )
    throw new RunFailure(
      'invalid_request',
      `tool_choice names "${tool_choice.name}", which is not among the tools that the model is offered.`,
    );
  // A model that had to call a tool at every step could never answer.
  const isOffered =
    typeof tool_choice !== 'object' || tools.some(({ name }) => name === tool_choice.name);
  return {
    ...others,
    tool_choice: tool_choice === 'none' || (run.steps === 0 && isOffered) ? tool_choice : undefined,
  };
}

export function withRecalled(
  entries: readonly Entry[],
  recalled: string | undefined,
): HistoryMessage[] {
  if (!recalled) return [...entries];
  const memories: HistoryMessage = {
    role: 'user',
    content: [{ type: 'text', text: recalled }],
    isVolatile: true,
  };
  return (entries as readonly HistoryMessage[]).toSpliced(recallIndexOf(entries), 0, memories);
}

/** Fills in what the log holds only by reference: attachments and recalled memories. */
export async function filledMessages(
  leased: LeasedRun,
  entries: readonly HistoryMessage[],
  { artifacts, recall }: { artifacts: Artifacts; recall: RecalledMemories },
): Promise<HistoryMessage[]> {
  const messages: HistoryMessage[] = [];
  const attached = { tenant: leased.journal.ref.tenant, artifacts, room: MAX_ATTACHED_LENGTH };
  // Newest first, since those are the attachments that must fit.
  for (const { role, content, issuer, isVolatile } of entries.toReversed()) {
    const hasMemories = content.some((part) => part.type === 'tool_result' && part.memory_ids);
    const filled = hasMemories ? await recall.fillIn(leased, content) : content;
    messages.push({
      role,
      issuer,
      isVolatile,
      content: filled.some(isAttachment) ? await withAttachments(filled, attached) : filled,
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

async function withAttachments(
  parts: Part[],
  attached: { tenant: string; artifacts: Artifacts; room: number },
): Promise<Part[]> {
  const isNewest = attached.room === MAX_ATTACHED_LENGTH;
  const content: Part[] = [];
  for (const part of parts) {
    if (!isAttachment(part) || (part.url && !part.data)) {
      content.push(part);
      continue;
    }
    const data =
      part.ref && (isNewest || attached.room > 0)
        ? await storedBytes(part.ref, attached)
        : part.data;
    attached.room -= data?.length ?? 0;
    content.push(
      ...(data !== undefined && (isNewest || attached.room >= 0)
        ? [{ ...part, data }]
        : noteFor(part)),
    );
  }
  return content;
}

/** An attachment that has been lost from its store must not fail every later turn. */
async function storedBytes(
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
