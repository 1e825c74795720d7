import { ReasoningEffort } from '@runnel/contracts';
import type { ModelRequest } from './provider';

// What a model takes goes by its name, and never by the address, since people put proxies in between.

const EFFORTS = ReasoningEffort.options;
const range = (from: ReasoningEffort, to: ReasoningEffort): ReasoningEffort[] =>
  EFFORTS.slice(EFFORTS.indexOf(from), EFFORTS.indexOf(to) + 1);

export interface ClaudeTraits {
  /** It takes no thinking budget, and binds its thinking to all that came before. */
  isAdaptive: boolean;
  thinksUnasked: boolean;
  /** It can stop thinking, and can be made to call a tool. */
  isSteerable: boolean;
  efforts: ReasoningEffort[];
  takesSchema: boolean;
}

/** A name that is no Claude's, as at a compatible server, gets the older models' forms. */
export function claudeTraits(model: string): ClaudeTraits {
  const [, family, major, minor = '0'] =
    /claude-(?:([a-z]+)-)?(\d+)(?:[-.](\d)(?!\d))?/.exec(model) ?? [];
  const isClaude = model.includes('claude-');
  const version = major ? Number(`${major}.${minor}`) : isClaude ? 5 : 4.5;
  const isFixed =
    family === 'fable' || family === 'mythos' || (version >= 5.5 && family !== 'haiku');
  const older: ReasoningEffort[] =
    version >= 4.6
      ? [...range('low', 'high'), 'max']
      : version >= 4.5 && family === 'opus'
        ? range('low', 'high')
        : [];
  return {
    isAdaptive: version > 4.6,
    thinksUnasked: version >= 5,
    isSteerable: !isFixed,
    efforts: version > 4.6 ? range('low', 'max') : older,
    takesSchema: version >= 4.1,
  };
}

/** The efforts of OpenAI's models. The first pattern that matches decides, and an empty list means no reasoning. */
const OPENAI_EFFORTS: [RegExp, ReasoningEffort[]][] = [
  [/^(gpt-[34]|chatgpt-|gpt-5-chat)/, []],
  [/^gpt-5\.\d-chat/, ['medium']],
  [/^gpt-5-pro/, ['high']],
  [/^gpt-5\.\d-pro/, range('medium', 'xhigh')],
  [/^(o\d|gpt-5-codex)/, range('low', 'high')],
  [/^gpt-5($|-)/, range('minimal', 'high')],
  [/^gpt-5\.1/, ['none', ...range('low', 'high')]],
  [/^gpt-5\.[2-5]/, ['none', ...range('low', 'xhigh')]],
  [/^gpt-(\d(\.\d)?-astra|6\.\d-sol)/, range('low', 'max')],
  [/^gpt-[5-9]/, ['none', ...range('low', 'max')]],
];

/** Nothing means that the model is not known to be OpenAI's, so it is sent what the run asks for. */
export function openaiEfforts(model: string): ReasoningEffort[] | undefined {
  const name = model.replace(/^(ft:|openai\/|azure\/)/, '');
  return OPENAI_EFFORTS.find(([pattern]) => pattern.test(name))?.[1];
}

/** The lowest effort that is at least the one asked for, or else the highest. */
export function nearestEffort(
  asked: ReasoningEffort,
  taken: readonly ReasoningEffort[],
): ReasoningEffort | undefined {
  return taken.find((effort) => EFFORTS.indexOf(effort) >= EFFORTS.indexOf(asked)) ?? taken.at(-1);
}

/** The effort that a run asks for, in words or as a number of tokens. */
export function effortOf({
  reasoning_effort,
  maxThinkingTokens,
}: ModelRequest): ReasoningEffort | undefined {
  if (reasoning_effort !== undefined || !maxThinkingTokens) return reasoning_effort;
  return maxThinkingTokens <= 2048 ? 'low' : maxThinkingTokens <= 16_384 ? 'medium' : 'high';
}

/** Ollama's tag, as in `deepseek-r1:8b`, marks a local copy that has none of its vendor's rules or prices. */
export const isLocalCopy = (model: string): boolean => /^(?!ft:)[^/]+:[\w.-]+$/.test(model);

export const isMistral = (model: string): boolean =>
  /(^|\/)(open-)?(mistral|ministral|magistral|codestral|devstral|pixtral|mixtral)/i.test(model);

export const isDeepSeek = (model: string): boolean =>
  /^deepseek-(chat|reasoner|flash|pro|v[4-9])/.test(model) && !isLocalCopy(model);

/** These refuse a tool call of the present turn that has no thought signature. */
export const needsThoughtSignature = (model: string): boolean =>
  /(^|\/)gemini-([3-9]|\d\d)/.test(model);
