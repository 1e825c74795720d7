/** The names that only one vendor's own API uses. A name with a slash or a tag is a gateway's or Ollama's. */
const FAMILIES: Record<string, RegExp> = {
  anthropic: /^claude-/,
  openai: /^(gpt-(?!oss)|chatgpt-|o\d)/,
  google: /^gemini-/,
  xai: /^grok-/,
  deepseek: /^deepseek-(chat|reasoner|v\d)/,
  mistral: /^(mistral|ministral|magistral|codestral|devstral|pixtral)-/,
};

export function vendorOfModel(model: string | undefined): string | undefined {
  if (model === undefined || /[/:]/.test(model)) return undefined;
  return Object.entries(FAMILIES).find(([, family]) => family.test(model))?.[0];
}

const KEY_PREFIXES: Record<string, RegExp> = {
  anthropic: /^sk-ant-/,
  openai: /^sk-(proj|svcacct)-/,
  google: /^AIza/,
  xai: /^xai-/,
};

export function vendorOfKey(key: string): string | undefined {
  return Object.entries(KEY_PREFIXES).find(([, prefix]) => prefix.test(key))?.[0];
}
