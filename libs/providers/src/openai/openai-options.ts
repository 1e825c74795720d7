import { Hints, type ModelOptions, type ReasoningEffort } from '@runnel/contracts';
import type { Answer } from '../answer';
import { effortOf, nearestEffort, openaiEfforts } from '../model-traits';
import type { ModelRequest } from '../provider';
import { leaveOut } from '../wire/request-parts';

/** The effort and the sampling options that a model takes, in the words of both of OpenAI's protocols. */
export function effortAndSampling(
  request: ModelRequest,
  { unsupported }: Answer,
): { effort: ReasoningEffort | undefined; sampling: Pick<ModelOptions, 'temperature' | 'top_p'> } {
  const { model, temperature, top_p } = request;
  const taken = openaiEfforts(model);
  const asked = effortOf(request);
  const effort = asked && taken ? nearestEffort(asked, taken) : asked;
  if (asked && asked !== 'none' && !effort)
    unsupported.add(request.reasoning_effort ? 'reasoning_effort' : 'max_thinking_tokens');
  // These models do not reason unless they are asked to.
  const isOff =
    (effort ?? (/^gpt-5\.[1-4]/.test(model) ? 'none' : undefined)) === 'none' &&
    taken?.includes('none');
  if (!taken?.length || isOff) return { effort, sampling: { temperature, top_p } };
  leaveOut(request, unsupported, 'temperature', 'top_p');
  return { effort, sampling: {} };
}

/** Those of the named hints that the model takes. */
export function takenHints(
  { model, hints = {} }: ModelRequest,
  { unsupported }: Answer,
  names: (keyof Hints)[],
): Hints {
  const efforts = openaiEfforts(model);
  const reasons = Boolean(efforts?.length);
  const takes: Record<keyof Hints, boolean> = {
    verbosity: reasons && /gpt-/.test(model) && !/codex|chat/.test(model),
    reasoning_summary: efforts?.length !== 0,
    service_tier: efforts !== undefined,
    prompt_cache_retention: efforts !== undefined && /gpt-(4\.1($|-20)|[5-9])/.test(model),
    presence_penalty: !reasons,
    frequency_penalty: !reasons,
    logit_bias: !reasons,
  };
  const taken = names.filter((name) => takes[name] && hints[name] !== undefined);
  for (const name of taken) unsupported.delete(name);
  return Object.fromEntries(taken.map((name) => [name, hints[name]]));
}
