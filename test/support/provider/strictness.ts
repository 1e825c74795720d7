import { boundSecret, checkVendorRules } from './vendor-rules';

// What the real APIs refuse. Each check throws the reason that the mock answers with a 400.

function demand(condition, reason) {
  if (!condition) throw new Error(reason);
}

function onlyKnown(value, names, where) {
  for (const key of Object.keys(value))
    demand(names.includes(key), `${where}: unknown field ${key}`);
}

const isBlank = (text) => typeof text !== 'string' || text.trim() === '';
const isObject = (value) => typeof value === 'object' && value !== null && !Array.isArray(value);

/** A mock accepts only what it signed itself, for exactly that text. */
export const signatureOf = (secret, text) => `${secret}:${Buffer.from(text).toString('base64')}`;

function checkToolNames(names) {
  for (const name of names)
    demand(/^[a-zA-Z0-9_-]{1,64}$/.test(name), `tools: invalid name ${name}`);
  demand(new Set(names).size === names.length, 'tools: names must be unique');
}

/** Strict mode takes only closed objects, and at OpenAI only those whose fields are all required. */
function checkStrictSchema(schema, { allRequired }) {
  if (schema.items) checkStrictSchema(schema.items, { allRequired });
  if (schema.type !== 'object') return;
  demand(schema.additionalProperties === false, 'strict: additionalProperties must be false');
  for (const [name, property] of Object.entries(schema.properties ?? {})) {
    demand(!allRequired || schema.required?.includes(name), `strict: ${name} must be required`);
    checkStrictSchema(property, { allRequired });
  }
}

/** A function or an answer's format, in either of OpenAI's protocols. */
function checkNamedSchema(named, field, others = []) {
  onlyKnown(named, ['name', 'description', 'strict', field, ...others], field);
  checkToolNames([named.name ?? '']);
  if (named.strict) checkStrictSchema(named[field], { allRequired: true });
}

function checkDetail(detail) {
  demand(['auto', 'low', 'high', 'original'].includes(detail), `invalid image detail ${detail}`);
}

const ANTHROPIC_BLOCKS = {
  text: ['text'],
  image: ['source'],
  thinking: ['thinking', 'signature'],
  redacted_thinking: ['data'],
  tool_use: ['id', 'name', 'input'],
  tool_result: ['tool_use_id', 'content', 'is_error'],
  document: ['source', 'title', 'citations'],
  server_tool_use: ['id', 'name', 'input'],
  web_search_tool_result: ['tool_use_id', 'content'],
};

function anthropic(body, headers, secret) {
  demand(headers['anthropic-version'], 'anthropic-version is required');
  onlyKnown(
    body,
    [
      'model',
      'messages',
      'max_tokens',
      'stream',
      'system',
      'thinking',
      'cache_control',
      'output_config',
      'tools',
      'tool_choice',
      'metadata',
      'stop_sequences',
      'temperature',
      'top_p',
    ],
    'body',
  );
  demand(Number.isInteger(body.max_tokens) && body.max_tokens > 0, 'max_tokens is required');
  if (body.thinking?.type === 'enabled') {
    demand(
      body.thinking.budget_tokens >= 1024 && body.thinking.budget_tokens < body.max_tokens,
      'thinking.budget_tokens is out of range',
    );
  }
  checkToolNames((body.tools ?? []).map((tool) => tool.name));
  for (const tool of (body.tools ?? []).filter(({ type }) => type !== 'web_search_20250305')) {
    onlyKnown(
      tool,
      ['name', 'description', 'input_schema', 'strict', 'cache_control', 'eager_input_streaming'],
      'tool',
    );
    demand(tool.input_schema?.type === 'object', 'input_schema.type must be object');
    if (tool.strict) checkStrictSchema(tool.input_schema, { allRequired: false });
  }
  onlyKnown(body.output_config?.format ?? {}, ['type', 'schema'], 'output_config.format');
  const isPaused = body.messages.at(-1)?.content.some?.(({ type }) => type === 'server_tool_use');
  demand(
    body.messages.at(-1)?.role === 'user' || isPaused,
    'the last message must be from the user',
  );
  const ids = new Set();
  let open = [];
  body.messages.forEach((message, at) => {
    onlyKnown(message, ['role', 'content'], 'message');
    demand(
      message.role === (at % 2 ? 'assistant' : 'user'),
      'roles must alternate, starting with user',
    );
    demand(message.content.length > 0, 'content must not be empty');
    const results = message.content.filter((block) => block.type === 'tool_result');
    demand(
      String(results.map((block) => block.tool_use_id).sort()) === String(open.sort()),
      'each tool_use needs its tool_result in the next message',
    );
    demand(
      message.content.slice(0, results.length).every((block) => block.type === 'tool_result'),
      'tool results must come first',
    );
    demand(!message.content.at(-1).type.endsWith('thinking'), 'the final block cannot be thinking');
    open = [];
    for (const block of message.content) {
      demand(ANTHROPIC_BLOCKS[block.type], `unknown block ${block.type}`);
      onlyKnown(block, ['type', 'cache_control', ...ANTHROPIC_BLOCKS[block.type]], block.type);
      if (block.type === 'text') demand(!isBlank(block.text), 'text blocks must not be blank');
      if (block.type === 'thinking')
        demand(
          block.signature === signatureOf(boundSecret(secret, body, at), block.thinking),
          'invalid signature in thinking block',
        );
      if (block.type === 'image')
        demand(
          block.source.url || (block.source.data && block.source.media_type),
          'invalid image source',
        );
      if (block.type === 'tool_result' && block.is_error)
        demand(!isBlank(block.content), 'an error result needs content');
      if (block.type !== 'tool_use') continue;
      demand(
        /^[a-zA-Z0-9_-]+$/.test(block.id) && !ids.has(block.id),
        'tool_use ids must be unique and well formed',
      );
      demand(isObject(block.input), 'tool_use.input must be an object');
      checkToolNames([block.name]);
      ids.add(block.id);
      open.push(block.id);
    }
  });
}

function responses(body, _headers, secret) {
  onlyKnown(
    body,
    [
      'model',
      'input',
      'instructions',
      'max_output_tokens',
      'stream',
      'store',
      'include',
      'reasoning',
      'text',
      'tools',
      'tool_choice',
      'parallel_tool_calls',
      'prompt_cache_key',
      'temperature',
      'top_p',
      'service_tier',
      'max_tool_calls',
      'prompt_cache_retention',
    ],
    'body',
  );
  demand(body.input.length > 0, 'input must not be empty');
  demand((body.prompt_cache_key ?? '').length <= 64, 'prompt_cache_key is too long');
  const functions = (body.tools ?? []).filter(({ type }) => type !== 'web_search');
  checkToolNames(functions.map((tool) => tool.name));
  for (const tool of functions) checkNamedSchema(tool, 'parameters', ['type']);
  if (body.text?.format?.type === 'json_schema')
    checkNamedSchema(body.text.format, 'schema', ['type']);
  const open = new Set();
  body.input.forEach((item, at) => {
    if (item.type === 'reasoning') {
      demand(
        item.encrypted_content === signatureOf(secret, item.id),
        'the encrypted content could not be verified',
      );
      demand(Array.isArray(item.summary), 'reasoning.summary is required');
      const next = body.input[at + 1];
      demand(
        next && next.role !== 'user',
        'a reasoning item was provided without its required following item',
      );
    } else if (item.type === 'function_call') {
      demand(item.call_id.length <= 64 && !open.has(item.call_id), 'invalid call_id');
      checkToolNames([item.name]);
      JSON.parse(item.arguments);
      open.add(item.call_id);
    } else if (item.type === 'function_call_output') {
      demand(
        open.delete(item.call_id) && typeof item.output === 'string',
        'no tool call found for this output',
      );
    } else {
      onlyKnown(item, ['type', 'role', 'content', 'phase'], 'message');
      const allowed =
        item.role === 'assistant' ? ['output_text'] : ['input_text', 'input_image', 'input_file'];
      demand(
        typeof item.content === 'string' ||
          item.content.every((part) => allowed.includes(part.type)),
        'invalid content type',
      );
      for (const part of item.content) if (part.type === 'input_image') checkDetail(part.detail);
    }
  });
  demand(open.size === 0, 'no tool output found for a function call');
}

function chat(body) {
  onlyKnown(
    body,
    [
      'model',
      'messages',
      'max_tokens',
      'max_completion_tokens',
      'stream',
      'stream_options',
      'reasoning_effort',
      'response_format',
      'tools',
      'tool_choice',
      'parallel_tool_calls',
      'temperature',
      'top_p',
      // Mistral's own API has another name for it, and refuses this one.
      /^mistral-.*-latest$/.test(body.model) ? 'random_seed' : 'seed',
      'stop',
      'verbosity',
      'logit_bias',
      'service_tier',
      'prompt_cache_retention',
      'presence_penalty',
      'frequency_penalty',
    ],
    'body',
  );
  demand(
    ['user', 'tool'].includes(body.messages.at(-1)?.role),
    'the last message must be from the user or a tool',
  );
  demand(body.tools?.length !== 0, 'tools must not be empty');
  checkToolNames((body.tools ?? []).map((tool) => tool.function.name));
  for (const tool of body.tools ?? []) checkNamedSchema(tool.function, 'parameters');
  if (body.response_format?.type === 'json_schema')
    checkNamedSchema(body.response_format.json_schema, 'schema');
  const open = new Set();
  for (const message of body.messages) {
    onlyKnown(
      message,
      ['role', 'content', 'tool_calls', 'tool_call_id', 'reasoning_content'],
      'message',
    );
    if (message.role === 'tool') {
      demand(open.delete(message.tool_call_id), 'a tool message must answer a preceding call');
      continue;
    }
    demand(open.size === 0, 'each tool call must be answered by a tool message');
    for (const { image_url } of Array.isArray(message.content) ? message.content : [])
      if (image_url) checkDetail(image_url.detail ?? 'auto');
    demand(
      message.content?.length > 0 || message.tool_calls?.length > 0,
      'a message needs content or tool calls',
    );
    for (const call of message.tool_calls ?? []) {
      demand(
        /^[a-zA-Z0-9]{9}$/.test(call.id) && !open.has(call.id),
        'a tool call id must be nine letters and digits',
      );
      checkToolNames([call.function.name]);
      JSON.parse(call.function.arguments);
      open.add(call.id);
    }
  }
  demand(open.size === 0, 'each tool call must be answered by a tool message');
}

export function checkRequest(protocol, raw, headers, secret) {
  const body = JSON.parse(raw, (key, value) => {
    demand(
      key.isWellFormed() && (typeof value !== 'string' || value.isWellFormed()),
      'the body holds a lone surrogate',
    );
    return value;
  });
  demand(headers['content-type'] === 'application/json', 'content-type must be application/json');
  demand(!isBlank(body.model) && body.stream === true, 'model and stream are required');
  ({ anthropic, openai: responses, 'openai-chat': chat })[protocol](body, headers, secret);
  checkVendorRules(protocol, body);
  return body;
}
