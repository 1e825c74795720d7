// What one vendor, or one family of its models, refuses. The model's name says whose mock this is.
import { hash } from 'node:crypto';

const CLAUDE_5 = /^claude-[a-z]+-5/;
const FIXED_CLAUDE = /^claude-(opus-5-5|fable-5-1)/;
const NO_REASONING = /^gpt-4/;
const REASONING = /^(gpt-5(-|$)|gpt-6|o\d)/;

const withoutBreakpoints = (value) =>
  JSON.stringify(value, (key, item) => (key === 'cache_control' ? undefined : item));

/** The later Claude models sign their thinking together with all that came before it. */
export function boundSecret(secret, { model, system, tools, messages }, upTo) {
  if (!CLAUDE_5.test(model)) return secret;
  return hash('sha256', secret + withoutBreakpoints([system, tools, messages?.slice(0, upTo)]));
}

function* nodesOf(schema) {
  if (typeof schema !== 'object' || schema === null) return;
  yield schema;
  const { properties = {}, $defs = {}, items, anyOf = [], oneOf = [] } = schema;
  for (const inner of [
    ...Object.values(properties),
    ...Object.values($defs),
    items,
    ...anyOf,
    ...oneOf,
  ])
    yield* nodesOf(inner);
}

const toolSchemas = ({ tools = [] }) =>
  tools.flatMap((tool) => tool.input_schema ?? tool.parameters ?? tool.function?.parameters ?? []);
const outputSchema = (body) =>
  body.output_config?.format?.schema ??
  body.text?.format?.schema ??
  body.response_format?.json_schema?.schema;
const anyNode = (schemas, breaks) => schemas.some((schema) => nodesOf(schema).some(breaks));
const callsOf = ({ messages }) =>
  messages
    .slice(messages.findLastIndex(({ role }) => role === 'user'))
    .filter((one) => one.tool_calls);
const has = (body, ...fields) => fields.some((field) => body[field] !== undefined);

function isNoPattern(pattern) {
  try {
    return pattern !== undefined && /\(\?<?[=!]/.test(new RegExp(pattern, 'u').source);
  } catch {
    return true;
  }
}

/** Each rule: the protocols, the models, what breaks it, and the refusal. */
const RULES = [
  [
    /./,
    /./,
    (body) => toolSchemas(body).some((schema) => has(schema, 'anyOf', 'oneOf', 'allOf')),
    'a tool schema takes no union at its root',
  ],
  [
    /anthropic/,
    /./,
    (body) => JSON.stringify(body).split('"cache_control":').length > 5,
    'at most 4 blocks with cache_control',
  ],
  [
    /anthropic/,
    /./,
    (body) =>
      anyNode(
        [outputSchema(body)],
        (node) => node.type === 'object' && node.additionalProperties !== false,
      ),
    'additionalProperties must be false',
  ],
  [
    /anthropic/,
    /./,
    (body) => anyNode([outputSchema(body)], (node) => has(node, 'minimum', 'maximum')),
    'minimum and maximum are not supported',
  ],
  [
    /anthropic/,
    /./,
    (body) => outputSchema(body) && JSON.stringify(body.messages).includes('"citations":{'),
    'citations cannot go with an output format',
  ],
  [
    /anthropic/,
    /./,
    (body) => body.temperature > 1 || (has(body, 'temperature') && has(body, 'top_p')),
    'one of temperature (0 to 1) and top_p',
  ],
  [
    /anthropic/,
    /./,
    (body) =>
      body.thinking?.type === 'enabled' &&
      (has(body, 'temperature') || /any|tool/.test(body.tool_choice?.type)),
    'thinking takes no temperature or forced tool',
  ],
  [
    /anthropic/,
    CLAUDE_5,
    (body) => has(body, 'temperature', 'top_p') || body.thinking?.type === 'enabled',
    'this model takes no temperature or budget',
  ],
  [
    /anthropic/,
    FIXED_CLAUDE,
    (body) => body.thinking?.type === 'disabled' || /any|tool/.test(body.tool_choice?.type),
    'this model always thinks, and takes no forced tool',
  ],
  [
    /anthropic/,
    /^claude-(sonnet|haiku)-4-5/,
    (body) => body.output_config?.effort,
    'this model takes no effort',
  ],
  [
    /openai/,
    NO_REASONING,
    (body) => has(body, 'include', 'reasoning', 'reasoning_effort'),
    'this model does not reason',
  ],
  [
    /openai/,
    REASONING,
    (body) => has(body, 'temperature', 'top_p', 'stop', 'max_tokens'),
    'a reasoning model takes no temperature, top_p, stop or max_tokens',
  ],
  [
    /openai/,
    REASONING,
    (body) => has(body, 'presence_penalty', 'frequency_penalty', 'logit_bias'),
    'a reasoning model takes no penalty or bias',
  ],
  [
    /openai/,
    /^(?!gpt-[5-9])/,
    (body) => body.verbosity ?? body.text?.verbosity,
    'this model takes no verbosity',
  ],
  [
    /openai/,
    /./,
    (body) =>
      anyNode(
        [...toolSchemas(body), outputSchema(body)],
        (node) => node.type === 'object' && !node.properties,
      ),
    'object schema missing properties',
  ],
  [
    /openai/,
    /./,
    (body) =>
      anyNode(
        toolSchemas(body),
        (node) => (node.type === 'array' && !node.items) || isNoPattern(node.pattern),
      ),
    'array schema missing items, or a bad pattern',
  ],
  [
    /chat/,
    /^gemini-3/,
    (body) =>
      callsOf(body).some(
        ({ tool_calls }) => !tool_calls[0].extra_content?.google?.thought_signature,
      ),
    'function call is missing a thought_signature',
  ],
  [
    /chat/,
    /^mistral/,
    ({ messages }) =>
      messages.some(({ role }, at) => role === 'user' && messages[at - 1]?.role === 'tool'),
    "unexpected role 'user' after role 'tool'",
  ],
  [
    /chat/,
    /^deepseek-v4/,
    ({ messages }) =>
      messages.some((one) => one.role === 'assistant' && !has(one, 'reasoning_content')),
    'reasoning_content must be passed back',
  ],
  [
    /chat/,
    /^deepseek-v4/,
    (body) =>
      body.response_format && (outputSchema(body) || !/json/i.test(JSON.stringify(body.messages))),
    'only json_object, with the word JSON in the prompt',
  ],
];

export function checkVendorRules(protocol, body) {
  for (const [protocols, models, isBroken, reason] of RULES)
    if (protocols.test(protocol) && models.test(body.model) && isBroken(body))
      throw new Error(reason);
}

/** Anthropic's cache: written only at a breakpoint, and read from the longest prefix that was, up to 20 blocks back from one. */
export class PromptCache {
  #written = new Set();

  /** Gives a request's usage. */
  take({ tools = [], system = [], messages, cache_control }) {
    const blocks = [
      ...tools,
      ...(typeof system === 'string' ? [{ text: system }] : system),
      ...messages.flatMap(({ content }) => content),
    ];
    const prefix = (end) => withoutBreakpoints(blocks.slice(0, end + 1));
    const tokens = (end) => (end < 0 ? 0 : Math.ceil(prefix(end).length / 4));
    const marks = [...blocks.keys()].filter(
      (at) => blocks[at].cache_control ?? (cache_control && at === blocks.length - 1),
    );
    const hit = blocks.findLastIndex(
      (_, at) =>
        marks.some((mark) => at <= mark && at > mark - 20) && this.#written.has(prefix(at)),
    );
    const kept = marks.filter((at) => tokens(at) >= 1024);
    for (const at of kept) this.#written.add(prefix(at));
    const cached = Math.max(tokens(hit), tokens(kept.at(-1) ?? -1));
    return {
      cacheRead: tokens(hit),
      cacheWrite: cached - tokens(hit),
      input: tokens(blocks.length - 1) - cached,
    };
  }
}
