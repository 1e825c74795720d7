import type Anthropic from '@anthropic-ai/sdk';
import { transformJSONSchema } from '@anthropic-ai/sdk/lib/transform-json-schema';
import type { JsonObject, ReasoningEffort } from '@runnel/contracts';
import type { Answer } from '../answer';
import { claudeTraits, effortOf, nearestEffort } from '../model-traits';
import type { ModelRequest } from '../provider';
import { leaveOut, stopsOf } from '../wire/request-parts';

const MIN_BUDGET = 1024;
const BUDGETS: Record<ReasoningEffort, number> = {
  none: 0,
  minimal: 1024,
  low: 2048,
  medium: 4096,
  high: 16_384,
  xhigh: 32_768,
  max: 65_536,
};
/** The answer keeps half of the output limit, or this much if that is less. */
const ANSWER_TOKENS = 8192;

export interface Thinking {
  thinking?: JsonObject;
  effort?: ReasoningEffort;
}

export function thinkingOf(
  request: ModelRequest,
  messages: { role: string; content: Anthropic.ContentBlockParam[] }[],
  { unsupported }: Answer,
): Thinking {
  const { model, maxThinkingTokens, maxOutputTokens, reasoning_effort: asked } = request;
  const { isAdaptive, thinksUnasked, isSteerable, efforts } = claudeTraits(model);
  const option = asked ? 'reasoning_effort' : 'max_thinking_tokens';
  if (isAdaptive) {
    const wanted = maxThinkingTokens === 0 ? (asked ?? 'none') : effortOf(request);
    if (!wanted) return {};
    if (wanted !== 'none')
      return {
        thinking: { type: 'adaptive', display: 'summarized' },
        effort: nearestEffort(wanted, efforts),
      };
    if (!isSteerable) return { effort: 'low' };
    return thinksUnasked ? { thinking: { type: 'disabled' } } : {};
  }

  const effort = asked && asked !== 'none' ? nearestEffort(asked, efforts) : undefined;
  const wanted = maxThinkingTokens ?? BUDGETS[asked ?? 'none'];
  if (wanted === 0 || asked === 'none') return { effort };
  // With a budget, a tool loop is refused unless its turn began with this provider's own thinking.
  const turnStart = messages.findLastIndex(
    ({ role, content }) => role === 'user' && content[0]?.type !== 'tool_result',
  );
  const opening = messages[turnStart + 1]?.content[0];
  if (opening && !opening.type.endsWith('thinking')) return { effort };
  const budget = Math.min(
    Math.max(wanted, MIN_BUDGET),
    maxOutputTokens - Math.min(ANSWER_TOKENS, Math.ceil(maxOutputTokens / 2)),
  );
  if (budget >= MIN_BUDGET) return { thinking: { type: 'enabled', budget_tokens: budget }, effort };
  unsupported.add(`${option} within this max_output_tokens`);
  return { effort };
}

export function samplingOf(
  request: ModelRequest,
  { thinking }: Thinking,
  { unsupported }: Answer,
): JsonObject {
  const { model, temperature, top_p } = request;
  const stop_sequences = stopsOf(request);
  leaveOut(request, unsupported, 'seed');
  const { isAdaptive } = claudeTraits(model);
  if (isAdaptive || thinking) {
    for (const name of ['temperature', 'top_p'] as const)
      if (request[name] !== undefined)
        unsupported.add(isAdaptive ? name : `${name} while it thinks`);
    return { stop_sequences };
  }
  if (temperature === undefined) return { top_p, stop_sequences };
  // Claude takes only one of the two, and its scale ends at 1.
  if (top_p !== undefined) unsupported.add('top_p beside temperature');
  return { temperature: Math.min(1, temperature), stop_sequences };
}

export function toolChoiceOf(
  request: ModelRequest,
  { thinking }: Thinking,
  { unsupported }: Answer,
): Anthropic.ToolChoice | undefined {
  const { model, tool_choice = 'auto', parallel_tool_calls = true } = request;
  if (tool_choice === 'none') return { type: 'none' };
  const serial = !parallel_tool_calls && { disable_parallel_tool_use: true };
  const { isSteerable } = claudeTraits(model);
  const canForce = isSteerable && thinking?.type !== 'enabled';
  if (tool_choice !== 'auto' && !canForce)
    unsupported.add(isSteerable ? 'tool_choice while it thinks' : 'tool_choice');
  if (tool_choice === 'auto' || !canForce) return serial ? { type: 'auto', ...serial } : undefined;
  return tool_choice === 'required'
    ? { type: 'any', ...serial }
    : { type: 'tool', name: tool_choice.name, ...serial };
}

/** A format is always strict, has no name, and takes only closed objects. Nothing means that this schema cannot be one. */
export function formatOf({
  model,
  responseSchema,
  responseFormat,
}: ModelRequest): JsonObject | undefined {
  if (!responseSchema || !claudeTraits(model).takesSchema) return undefined;
  // Closing an object that lists no fields would allow only an empty one.
  if (responseSchema.type === 'object' && !responseSchema.properties) return undefined;
  const description = [responseFormat?.description, responseSchema.description]
    .filter((text) => typeof text === 'string')
    .join('\n\n');
  // The SDK knows only the newer name for a schema's definitions.
  const { definitions, ...given } = JSON.parse(
    JSON.stringify(responseSchema).replaceAll('"#/definitions/', '"#/$defs/'),
  ) as JsonObject;
  try {
    const schema = transformJSONSchema({
      ...(definitions !== undefined && { $defs: definitions }),
      ...given,
      ...(description && { description }),
    });
    return { type: 'json_schema', schema };
  } catch {
    return undefined;
  }
}
