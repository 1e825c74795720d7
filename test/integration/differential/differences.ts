const isTree = (value) => typeof value === 'object' && value !== null;
const shown = (value) => JSON.stringify(value)?.slice(0, 90) ?? 'none';

/** Each place where two bodies differ, as `path: ours | theirs`. */
export function differences(ours, theirs, path = '') {
  if (!isTree(ours) || !isTree(theirs))
    return ours === theirs ? [] : [`${path}: ${shown(ours)} | ${shown(theirs)}`];
  const keys = new Set([...Object.keys(ours), ...Object.keys(theirs)]);
  return [...keys].flatMap((key) => differences(ours[key], theirs[key], `${path}/${key}`));
}

/** A pattern for `type model conversation path: ours | theirs`, and why that difference is right. */
export const REASONS = [
  [
    /mistral-large-latest sampling \/(random_)?seed/,
    "Mistral's API names it random_seed, as the SDK's own package for Mistral does.",
  ],
  [
    /(id|_id): "[0-9a-f]{9}" \| "c"$/,
    'Nine letters and digits are the one form of id that every provider takes.',
  ],
  [
    /^anthropic .* (\/tools\/0)?\/cache_control: \{/,
    'Runnel caches unasked, at the end and after the tools.',
  ],
  [/ anthropic\/claude.*"ephemeral"/, 'The same, through a gateway.'],
  [
    /\/citations: \{"enabled":true\} \| none/,
    "Runnel keeps a file's citations, so it asks for them.",
  ],
  [
    /\/eager_input_streaming: none/,
    'Without it Anthropic checks the JSON first, and its pings count as progress meanwhile.',
  ],
  [
    /\/is_error: false \| none|\/tool_choice: none \| \{"type":"auto"\}|\/(strict|store): none \| false/,
    'One side spells out the default.',
  ],
  [
    /^anthropic .* schema .*\/description: "\{minimum/,
    "Both move a limit into the description, Runnel in the words of Anthropic's own SDK.",
  ],
  [
    /haiku-4-5 thinking \/(max_tokens|thinking\/budget_tokens):/,
    "The SDK raises the output limit by the budget. Runnel's limit bounds what a call can cost.",
  ],
  [/-4-[56] unthinking \/thinking: none/, 'These models do not think unasked.'],
  [
    /sonnet-4-6 thinking \/thinking\//,
    'This model takes either form, and a budget keeps to max_thinking_tokens.',
  ],
  [
    /^openai .* caching \/(input\/[01]|instructions)/,
    'The system prompt goes in `instructions`, the field that the protocol has for it.',
  ],
  [/^openai .*\/detail: "auto" \| none/, "The field is required in OpenAI's own types."],
  [
    /\/reasoning\/summary: "auto" \| "detailed"/,
    '`auto` gives the most detailed summary that the model has.',
  ],
  [
    /deepseek-v4-pro (schema \/(messages|response_format)|turns \/messages\/1\/reasoning_content)/,
    "DeepSeek's rules, which the SDK has only in that vendor's package.",
  ],
  [
    /chat gpt-.* loop .*(reasoning_content|extra_content): /,
    'Runnel gives a server back what that server sent. The real OpenAI sends neither.',
  ],
  [
    /chat gpt-4\.1 .*\/reasoning_effort: none \||chat gpt-5 sampling \/stop: none/,
    "The model refuses it, and the SDK's Chat model leaves that to its caller.",
  ],
  [
    /chat gpt-5 caching \/messages\/0\/role/,
    'OpenAI takes `system` for `developer`, and compatible servers only the former.',
  ],
];
