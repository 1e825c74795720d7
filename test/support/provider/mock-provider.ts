import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text as readText } from 'node:stream/consumers';
import { ENCODERS } from './encoders';
import { checkRequest } from './strictness';
import { boundSecret } from './vendor-rules';

export const PROTOCOLS = ['anthropic', 'openai', 'openai-chat'];
const PATHS = {
  '/v1/messages': 'anthropic',
  '/v1/responses': 'openai',
  '/v1/chat/completions': 'openai-chat',
};

const textOf = (content) =>
  typeof content === 'string' ? content : (content ?? []).map((part) => part.text ?? '').join('');

/** One request to the mock, with the means to answer it step by step. */
class Call {
  usage = { input: 10, output: 5, cacheRead: 0, cacheWrite: 0 };
  isClosed = false;
  #blocks = [];
  #encoder;

  constructor(protocol, body, headers, response, secret) {
    Object.assign(this, { protocol, body, headers, response });
    this.closed = once(response, 'close').then(() => (this.isClosed = true));
    const write = (name, data) =>
      this.raw(
        `${name ? `event: ${name}\n` : ''}data: ${typeof data === 'string' ? data : JSON.stringify(data)}\n\n`,
      );
    this.#encoder = ENCODERS[protocol](
      write,
      protocol === 'anthropic' ? boundSecret(secret, body) : secret,
      this.usage,
      body,
    );
  }

  /** The history as `[role, text]`, whatever the protocol. */
  get turns() {
    return (this.body.messages ?? this.body.input)
      .filter((message) => ['user', 'assistant'].includes(message.role) && textOf(message.content))
      .map((message) => [message.role, textOf(message.content)]);
  }

  get input() {
    return this.turns.findLast(([role]) => role === 'user')?.[1];
  }

  get system() {
    const given =
      this.body.system ??
      this.body.instructions ??
      this.body.messages?.find((m) => m.role === 'system')?.content;
    return given && textOf(given);
  }

  /** All that the model would read, as one text. */
  get prompt() {
    return JSON.stringify(this.body.messages ?? this.body.input);
  }

  /** The address or the data of every image, in order. */
  get images() {
    return (this.body.messages ?? this.body.input)
      .flatMap(({ content }) => (Array.isArray(content) ? content : []))
      .flatMap(
        ({ source, image_url }) => source?.url ?? source?.data ?? image_url?.url ?? image_url ?? [],
      );
  }

  get maxOutputTokens() {
    return this.body.max_tokens ?? this.body.max_output_tokens ?? this.body.max_completion_tokens;
  }

  get toolNames() {
    return (this.body.tools ?? []).map((tool) => tool.name ?? tool.function.name);
  }

  /** The text of every tool result in the history, in order. */
  get results() {
    return (this.body.messages ?? this.body.input).flatMap((item) => {
      if (item.type === 'function_call_output') return [item.output];
      if (item.role === 'tool') return [item.content];
      return Array.isArray(item.content)
        ? item.content.filter((b) => b.type === 'tool_result').map((b) => b.content)
        : [];
    });
  }

  /** Sends events of the call's protocol that the encoders do not know. */
  events(...events) {
    for (const event of events)
      this.raw(`${event.type ? `event: ${event.type}\n` : ''}data: ${JSON.stringify(event)}\n\n`);
    return this;
  }

  /** Answers with JSON, and no stream. */
  json(status, body) {
    this.response
      .writeHead(status, { 'content-type': 'application/json' })
      .end(JSON.stringify(body));
  }

  raw(text) {
    if (!this.response.headersSent)
      this.response.writeHead(200, { 'content-type': 'text/event-stream' });
    if (!this.isClosed) this.response.write(text);
    return this;
  }

  begin() {
    if (!this.response.headersSent) this.#encoder.begin();
    return this;
  }

  text(...deltas) {
    return this.#add({ type: 'text' }, deltas);
  }

  reasoning(...deltas) {
    return this.#add({ type: 'reasoning' }, deltas);
  }

  tool(name, input = {}, id = `call_${randomUUID().slice(0, 8)}`) {
    const text = typeof input === 'string' ? input : JSON.stringify(input);
    return this.#add({ type: 'tool', id, name }, [text.slice(0, 3), text.slice(3)]);
  }

  using(usage) {
    Object.assign(this.usage, usage);
    return this;
  }

  finish(stop = this.#blocks.some((block) => block.type === 'tool') ? 'tool' : 'end') {
    this.begin();
    if (this.#blocks.length > 0) this.#encoder.close(this.#blocks.at(-1));
    this.#encoder.finish(stop);
    this.end();
  }

  errorEvent(message = 'Overloaded') {
    this.begin().#encoder.error(message);
    this.end();
  }

  /** Closes cleanly, with or without a final event. */
  end() {
    this.response.end();
  }

  drop() {
    this.response.socket?.end();
  }

  refuse(status, message = 'Refused', headers = {}, code = undefined) {
    refuse(this.response, status, message, headers, code);
  }

  #add(block, deltas) {
    this.begin();
    let last = this.#blocks.at(-1);
    if (last?.type !== block.type || block.type === 'tool') {
      if (last) this.#encoder.close(last);
      last = { ...block, index: this.#blocks.length, text: '' };
      this.#blocks.push(last);
      this.#encoder.open(last);
    }
    for (const delta of deltas) {
      last.text += delta;
      this.#encoder.delta(last, delta);
    }
    return this;
  }
}

function refuse(response, status, message, headers = {}, code = undefined) {
  const type = {
    400: 'invalid_request_error',
    401: 'authentication_error',
    429: 'rate_limit_error',
    529: 'overloaded_error',
  }[status];
  response.writeHead(status, { 'content-type': 'application/json', ...headers });
  response.end(
    JSON.stringify({ type: 'error', error: { type: type ?? 'api_error', code, message } }),
  );
}

/** A loopback provider that speaks all three protocols, and refuses what the real ones do. */
export class MockProvider {
  calls = [];
  /** Why it turned requests away. A test that sends only valid ones leaves this empty. */
  refusals = [];
  keys = ['mock-key'];
  answer = (call) => call.text('You said: ', call.input).finish();
  #scripts = [];
  #secret = randomUUID();

  static async start() {
    const provider = new MockProvider();
    provider.server = createServer((request, response) =>
      provider.#handle(request, response).catch(() => response.destroy()),
    );
    provider.server.keepAliveTimeout = 60_000;
    await once(provider.server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening');
    provider.url = `http://127.0.0.1:${provider.server.address().port}`;
    return provider;
  }

  config(type = 'openai-chat', more = {}) {
    return {
      type,
      base_url: type === 'anthropic' ? this.url : `${this.url}/v1`,
      api_key: 'mock-key',
      model: 'mock-model',
      ...more,
    };
  }

  /** Each script answers one of the next calls. */
  script(...scripts) {
    this.#scripts.push(...scripts);
  }

  /** The next call, unanswered. */
  next() {
    return new Promise((resolve) => this.script(resolve));
  }

  reset() {
    this.calls = [];
    this.refusals = [];
    this.#scripts = [];
  }

  async stop() {
    this.server.closeAllConnections();
    await new Promise((resolve) => this.server.close(resolve));
  }

  async #handle(request, response) {
    const { headers, url } = request;
    const raw = await readText(request);
    const protocol = PATHS[url];
    const key =
      protocol === 'anthropic' || headers['x-api-key']
        ? headers['x-api-key']
        : headers.authorization?.replace('Bearer ', '');
    if (!this.keys.includes(key))
      return refuse(response, 401, `Incorrect API key provided: ${key}`, {}, 'invalid_api_key');
    if (request.method === 'GET' && url.startsWith('/v1/models')) {
      return response
        .writeHead(200, { 'content-type': 'application/json' })
        .end('{"data":[{"id":"mock-model"}]}');
    }
    if (!protocol) return refuse(response, 404, `No route ${url}`);
    let body;
    try {
      body = checkRequest(protocol, raw, headers, this.#secret);
    } catch (error) {
      this.refusals.push(error.message);
      return refuse(response, 400, error.message);
    }
    const call = new Call(protocol, body, headers, response, this.#secret);
    this.calls.push(call);
    await (this.#scripts.shift() ?? this.answer)(call);
  }
}
