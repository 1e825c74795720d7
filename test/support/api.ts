import { createParser } from 'eventsource-parser';
import { until } from './until';

/** Plain HTTP, so that the black-box tests share no code with the product. */
export class Api {
  constructor(url, key) {
    Object.assign(this, { url, key });
  }

  as(key) {
    return new Api(this.url, key);
  }

  async request(method, path, body, headers = {}) {
    const response = await fetch(this.url + path, {
      method,
      headers: {
        ...(this.key && { authorization: `Bearer ${this.key}` }),
        ...(body !== undefined && { 'content-type': 'application/json' }),
        ...headers,
      },
      body:
        body === undefined || typeof body === 'string' || body instanceof Uint8Array
          ? body
          : JSON.stringify(body),
    });
    const bytes = Buffer.from(await response.arrayBuffer());
    const isJson = response.headers.get('content-type')?.includes('json');
    return {
      status: response.status,
      headers: response.headers,
      bytes,
      body: isJson ? JSON.parse(bytes.toString()) : bytes.toString(),
    };
  }

  /** The body of a success; anything else fails the test. */
  async ok(...args) {
    const { status, body } = await this.request(...args);
    if (status >= 300)
      throw new Error(`${args[0]} ${args[1]} answered ${status}: ${JSON.stringify(body)}`);
    return body;
  }

  /** `[status, code]`, for comparing refusals. */
  async refusal(...args) {
    const { status, body } = await this.request(...args);
    return [status, body.code];
  }

  /** The same API under a new token of this user's. */
  async asUser(user_id, more = {}) {
    return this.as((await this.post('/v1/tokens', { user_id, ...more })).token);
  }

  /** Every item of a list, page after page. */
  async all(path) {
    const items = [];
    for (let cursor = ''; cursor !== null;) {
      const page = await this.get(
        cursor ? `${path}${path.includes('?') ? '&' : '?'}cursor=${cursor}` : path,
      );
      items.push(...page.data);
      cursor = page.next_cursor;
    }
    return items;
  }

  get = (path) => this.ok('GET', path);
  post = (path, body, headers) => this.ok('POST', path, body, headers);
  patch = (path, body) => this.ok('PATCH', path, body);

  /** Creates a session, and gives the path of it as `path`. */
  async session(body = {}) {
    const session = await this.post('/v1/sessions', body);
    return { ...session, path: `/v1/sessions/${encodeURIComponent(session.id)}` };
  }

  start(session, input, options = {}) {
    return this.post(`${session.path}/runs`, { input, ...options });
  }

  turn(session, input, options = {}) {
    return this.post(`${session.path}/runs?wait_ms=40000`, { input, ...options });
  }

  once(input, options = {}) {
    return this.post('/v1/runs?wait_ms=40000', { input, ...options });
  }

  ended(run) {
    return this.get(`/v1/runs/${run.id}?wait_ms=40000`);
  }

  async events(run) {
    return (await this.get(`/v1/runs/${run.id}?include=events`)).events;
  }

  async types(run) {
    return (await this.events(run)).map((event) => event.type);
  }

  async transcript(session) {
    return (await this.get(`${session.path}/messages`)).data.map((message) => [
      message.role,
      message.text,
    ]);
  }
}

/** What a viewer shows after these events: it appends deltas, and drops discarded messages. */
export function shownText(events, kind = 'text') {
  const parts = new Map();
  for (const { type, data } of events) {
    if (type === 'message.discarded') parts.delete(data.message_id);
    if (type !== 'message.delta' || data.kind !== kind) continue;
    const message = parts.get(data.message_id) ?? [];
    const before = message[data.part] ?? '';
    if (data.offset !== before.length)
      throw new Error(`A delta at offset ${data.offset} follows ${before.length} characters`);
    if (!data.text.isWellFormed()) throw new Error('A delta splits a character');
    message[data.part] = before + data.text;
    parts.set(data.message_id, message);
  }
  return [...parts.values()].flat().join('');
}

/** Opens an SSE stream. `limit` hangs up after that many events. */
export async function watch(url, { headers = {}, limit = Infinity, body } = {}) {
  const abort = new AbortController();
  const response = await fetch(url, {
    headers,
    body,
    method: body ? 'POST' : 'GET',
    signal: abort.signal,
  });
  const viewer = {
    response,
    events: [],
    comments: 0,
    cursor: headers['last-event-id'],
    isDone: false,
    get text() {
      return shownText(viewer.events);
    },
    get types() {
      return viewer.events.map((event) => event.type).filter((type) => type !== 'message.delta');
    },
    sees: (text) =>
      until(() => viewer.text === text, `the viewer to show ${JSON.stringify(text.slice(0, 80))}`),
    gets: (type) =>
      until(() => viewer.events.find((event) => event.type === type), `a ${type} event`),
    close: () => abort.abort(),
  };
  const parser = createParser({
    onId: (id) => viewer.events.length < limit && (viewer.cursor = id),
    onComment: () => viewer.comments++,
    onEvent({ id, event, data }) {
      if (viewer.events.length >= limit) return;
      const parsed = JSON.parse(data);
      if (parsed.type !== event) throw new Error(`The SSE event ${event} holds a ${parsed.type}`);
      if (viewer.events.push({ ...parsed, cursor: id }) >= limit) abort.abort();
    },
  });
  viewer.done = (async () => {
    const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
    for (;;) {
      const chunk = await reader?.read().catch(() => undefined);
      if (!chunk || chunk.done) break;
      parser.feed(chunk.value);
    }
    viewer.isDone = true;
    return viewer;
  })();
  return viewer;
}

export async function watchAll(url, options) {
  return (await watch(url, options)).done;
}
