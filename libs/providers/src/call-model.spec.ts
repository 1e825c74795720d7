import { once } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import { sse, useReplay } from './testing/replay';

const call = useReplay();

const chunk = (delta, finish_reason, more) => ({ choices: [{ delta, finish_reason }], ...more });
const block = (index, content_block, ...deltas) => [
  { type: 'content_block_start', index, content_block },
  ...deltas.map((delta) => ({ type: 'content_block_delta', index, delta })),
];
const message = (blocks, stop_reason, usage = { output_tokens: 2 }) => [
  {
    type: 'message_start',
    message: {
      id: 'msg',
      usage: {
        input_tokens: 5,
        cache_read_input_tokens: 100,
        cache_creation_input_tokens: 20,
        output_tokens: 1,
      },
    },
  },
  { type: 'ping' },
  ...blocks.flat(),
  { type: 'message_delta', delta: { stop_reason }, usage },
  { type: 'message_stop' },
];
const item = (output_index, value) => ({
  type: 'response.output_item.done',
  output_index,
  item: value,
});
const completed = (usage) => ({ type: 'response.completed', response: { usage } });

const WHOLE = {
  anthropic: message(
    [block(0, { type: 'text', text: '' }, { type: 'text_delta', text: 'Hé 😀' })],
    'end_turn',
  ),
  openai: [
    { type: 'response.created', response: { id: 'r' } },
    { type: 'response.output_text.delta', output_index: 0, delta: 'Hé 😀' },
    completed(),
  ],
  'openai-chat': [chunk({ role: 'assistant' }), chunk({ content: 'Hé 😀' }), chunk({}, 'stop')],
};

describe.each(Object.keys(WHOLE))('%s', (type) => {
  const stream = Buffer.from(sse(type, WHOLE[type], false));
  const open = (response) => response.writeHead(200, { 'content-type': 'text/event-stream' });
  const beginning = sse(type, WHOLE[type].slice(0, -1), false);

  it('is never a success when its stream is cut before the final event, at any byte', async () => {
    for (
      let length = 0;
      length < stream.length - 1;
      length += length < stream.length - 40 ? 7 : 1
    ) {
      expect((await call(type, stream.subarray(0, length))).error?.code).toMatch(
        /^provider_(stream_cut|bad_response)$/,
      );
    }
    expect(await call(type, stream)).toMatchObject({ text: 'Hé 😀', stopReason: 'end_turn' });
  });

  it('reads a stream that arrives a byte at a time, with CRLF and comments', async () => {
    const bytes = Buffer.from(`: hello\n\n${stream}`.replaceAll('\n', '\r\n'));
    const drip = async (_, response) => {
      open(response);
      for (const byte of bytes) await new Promise((done) => response.write(Buffer.of(byte), done));
      response.end();
    };
    expect((await call(type, drip)).text).toBe('Hé 😀');
  });

  it.each([
    [
      'a dropped socket',
      (_, response) => open(response).write(beginning, () => response.destroy()),
      'provider_stream_cut',
    ],
    [
      'a broken JSON line',
      (_, response) => open(response).end(`${beginning}event: x\ndata: {"a\n\n`),
      'provider_bad_response',
    ],
    [
      'a page',
      (_, response) =>
        response.writeHead(200, { 'content-type': 'text/html' }).end('<p>Sign in</p>'),
      'provider_bad_response',
    ],
    [
      'a redirect, which it does not follow',
      (_, response) => response.writeHead(307, { location: '/elsewhere' }).end(),
      'provider_bad_response',
    ],
    ['a reset before any answer', (request) => request.socket.destroy(), 'provider_unreachable'],
  ])('reports %s', async (_what, reply, code) => {
    expect((await call(type, reply)).error.code).toBe(code);
  });

  it.each([
    [400, { type: 'invalid_request_error' }, 'provider_rejected_request'],

    [401, {}, 'provider_auth_failed'],
    [404, {}, 'provider_error'],
    [413, {}, 'provider_rejected_request'],
    [429, { code: 'insufficient_quota' }, 'provider_quota_exceeded'],
    [429, {}, 'provider_rate_limited'],
    [500, {}, 'provider_error'],
    [529, { type: 'overloaded_error' }, 'provider_overloaded'],
  ])('classifies %i %j as %s, after one request', async (status, error, code) => {
    let requests = 0;
    const reply = (_, response) => {
      requests++;
      response
        .writeHead(status, { 'content-type': 'application/json', 'retry-after': '7' })
        .end(JSON.stringify({ error: { message: 'Why', ...error } }));
    };
    expect((await call(type, reply)).error).toMatchObject({
      code,
      retryAfterMs: 7000,
      message: expect.stringContaining(error.message ?? 'Why'),
    });
    expect(requests).toBe(1);
  });

  it('closes the socket on an abort, and gives its reason', async () => {
    const abort = new AbortController();
    let closed;
    const reply = (_, response) => {
      closed = once(response, 'close');
      open(response).write(beginning);
    };
    expect(
      await call(type, reply, { signal: abort.signal, onText: () => abort.abort('stopped') }),
    ).toMatchObject({ error: 'stopped', text: 'Hé 😀' });
    await closed;
  });

  it('stops at the bound on its size', async () => {
    expect((await call(type, stream, { maxBytes: 50 })).error.message).toContain(
      'limits.answer_bytes',
    );
  });

  it("sends its own key and headers and none of the environment's, and hides them in errors", async () => {
    const planted = {
      OPENAI_ORG_ID: 'planted',
      OPENAI_CUSTOM_HEADERS: 'x-a: planted',
      ANTHROPIC_CUSTOM_HEADERS: 'x-a: planted',
      ANTHROPIC_AUTH_TOKEN: 'planted',
    };
    Object.assign(process.env, planted);
    let headers;
    const reply = (request, response) => {
      headers = request.headers;
      response.writeHead(401).end(JSON.stringify(headers));
    };
    const { error } = await call(type, reply, { config: { headers: { 'X-Own': 'own-value' } } });
    for (const name of Object.keys(planted)) delete process.env[name];
    expect(JSON.stringify(headers)).toMatch(/test-key.*own-value/);
    expect(JSON.stringify(headers)).not.toContain('planted');
    expect(error.message).not.toMatch(/test-key|own-value/);
  });
});

describe('the quirks of Anthropic Messages', () => {
  const replay = (...args) => call('anthropic', sse('anthropic', message(...args)));

  it('adds cached tokens to the input, and lets later figures overwrite earlier ones', async () => {
    const { usage } = await replay([], 'refusal', {
      input_tokens: 6,
      cache_read_input_tokens: null,
      output_tokens: 9,
      output_tokens_details: { thinking_tokens: 4 },
    });
    expect(usage).toEqual({
      input_tokens: 126,
      cache_read_tokens: 100,
      cache_write_tokens: 20,
      output_tokens: 9,
      reasoning_tokens: 4,
      estimated: false,
    });
  });

  it('keeps signed, empty and redacted thinking in order, and leaves hosted tools out', async () => {
    const { content } = await replay(
      [
        block(0, { type: 'thinking', thinking: '' }, { type: 'signature_delta', signature: 'sig' }),
        block(1, { type: 'redacted_thinking', data: 'blob' }),
        block(
          2,
          { type: 'server_tool_use', id: 's', name: 'search' },
          { type: 'input_json_delta', partial_json: '{}' },
        ),
        block(
          3,
          { type: 'tool_use', id: 't', name: 'now' },
          { type: 'input_json_delta', partial_json: '' },
        ),
      ],
      'tool_use',
    );
    expect(content).toEqual([
      { type: 'reasoning', text: '', opaque: { signature: 'sig' } },
      { type: 'reasoning', text: '', opaque: { redacted: 'blob' } },
      { type: 'tool_call', call_id: 't', name: 'now', text: '', input: {} },
    ]);
  });

  it.each(['{"path": "a', ''])(
    'gives no input for a call that the token limit cut at %j',
    async (partial_json) => {
      const result = await replay(
        [
          block(
            0,
            { type: 'tool_use', id: 't', name: 'rm' },
            { type: 'input_json_delta', partial_json },
          ),
        ],
        'max_tokens',
      );
      expect(result).toMatchObject({
        stopReason: 'max_tokens',
        calls: [{ input: null, text: partial_json }],
      });
    },
  );

  it('reports an error event, with the input counted so far', async () => {
    const result = await call(
      'anthropic',
      sse('anthropic', [
        WHOLE.anthropic[0],
        { type: 'error', error: { type: 'overloaded_error', message: 'Busy' } },
      ]),
    );
    expect(result).toMatchObject({
      error: { code: 'provider_overloaded' },
      usage: { input_tokens: 125 },
    });
  });
});

describe('the quirks of OpenAI Responses', () => {
  const replay = (...events) => call('openai', sse('openai', events));

  it('takes encrypted reasoning, phase and undelivered arguments from finished items', async () => {
    const reasoning = {
      type: 'reasoning',
      id: 'rs',
      summary: [{ type: 'summary_text', text: 'Hm' }],
      encrypted_content: 'whole',
    };
    const result = await replay(
      {
        type: 'response.output_item.added',
        output_index: 0,
        item: { ...reasoning, encrypted_content: 'partial' },
      },
      { type: 'response.reasoning_summary_text.delta', output_index: 0, delta: 'Hm' },
      item(0, reasoning),
      item(1, { type: 'web_search_call' }),
      item(2, {
        type: 'message',
        phase: 'commentary',
        content: [{ type: 'output_text', text: 'Checking' }],
      }),
      item(3, {
        type: 'function_call',
        id: 'fc',
        call_id: 'call',
        name: 'f',
        arguments: '{"a":1}',
      }),
      completed({
        input_tokens: 9,
        output_tokens: 8,
        input_tokens_details: { cached_tokens: 4, cache_write_tokens: 2 },
        output_tokens_details: { reasoning_tokens: 3 },
      }),
    );
    expect(result.content).toEqual([
      { type: 'reasoning', text: 'Hm', opaque: { item: reasoning } },
      { type: 'text', text: 'Checking', phase: 'commentary' },
      { type: 'tool_call', call_id: 'call', name: 'f', text: '{"a":1}', input: { a: 1 } },
    ]);
    expect(result).toMatchObject({
      stopReason: 'tool_use',
      streamed: { tool_input: '{"a":1}' },
      usage: { input_tokens: 9, cache_read_tokens: 4, cache_write_tokens: 2, reasoning_tokens: 3 },
    });
  });

  it('tells a refusal and a cut answer from a finished one', async () => {
    expect(
      await replay({ type: 'response.refusal.delta', output_index: 0, delta: 'No' }, completed()),
    ).toMatchObject({ stopReason: 'refusal', refusal: 'No', text: '' });
    expect(
      (
        await replay({
          type: 'response.incomplete',
          response: { incomplete_details: { reason: 'max_output_tokens' } },
        })
      ).stopReason,
    ).toBe('max_tokens');
  });

  it.each([
    [
      'data: {"type":"error","code":"rate_limit_exceeded","message":"Slow"}\n\n',
      'provider_rate_limited',
    ],
    [
      sse('openai', [{ type: 'error', error: { code: 'insufficient_quota', message: 'Pay' } }]),
      'provider_quota_exceeded',
    ],
    [
      sse('openai', [
        { type: 'response.failed', response: { error: { code: 'server_error', message: 'Oops' } } },
      ]),
      'provider_error',
    ],
  ])('reports the error in %j', async (stream, code) => {
    expect((await call('openai', stream)).error.code).toBe(code);
  });
});

describe('the quirks of Chat Completions', () => {
  const replay = (...chunks) => call('openai-chat', sse('openai-chat', chunks));
  const usage = { prompt_tokens: 10, completion_tokens: 5, total_tokens: 15 };

  it.each([
    ['reasoning_content', { reasoning_content: 'Hm' }],
    ['reasoning', { reasoning: 'Hm' }],
    ['both fields', { reasoning: 'Hm', reasoning_content: 'Hm' }],
    [
      'a content array',
      { content: [{ type: 'thinking', thinking: [{ type: 'text', text: 'Hm' }] }] },
    ],
  ])('finds reasoning in %s', async (_where, delta) => {
    expect(
      await replay(
        { choices: [] },
        chunk(delta),
        chunk(delta),
        chunk({ content: [{ type: 'text', text: 'So' }] }, 'stop'),
      ),
    ).toMatchObject({ reasoning: 'HmHm', text: 'So' });
  });

  it('takes the last usage, and adds reasoning that was counted apart', async () => {
    expect(
      (await replay(chunk({}, 'stop', { x_groq: { usage }, usage }), { choices: [], usage })).usage,
    ).toMatchObject({ input_tokens: 10, output_tokens: 5 });
    const apart = {
      ...usage,
      total_tokens: 35,
      completion_tokens_details: { reasoning_tokens: 20 },
    };
    expect((await replay(chunk({}, 'stop'), { choices: [], usage: apart })).usage).toMatchObject({
      output_tokens: 25,
      reasoning_tokens: 20,
    });
  });

  it('takes a closing usage chunk for the ending, but neither [DONE] alone nor running usage', async () => {
    expect(
      await replay(chunk({ content: '4', refusal: '' }), { choices: [], usage }),
    ).toMatchObject({ stopReason: 'unknown', text: '4' });
    expect((await replay(chunk({ content: '4' }))).error.code).toBe('provider_stream_cut');
    expect((await replay(chunk({ content: '4' }, null, { usage }))).error.code).toBe(
      'provider_stream_cut',
    );
  });

  it('fails on an error that follows the finish reason', async () => {
    expect(
      (await replay(chunk({}, 'length'), { error: { code: 400, message: 'Late' } })).error,
    ).toMatchObject({ code: 'provider_rejected_request', message: 'Late' });
  });

  it('assembles calls without an index or a repeated name, and interleaved ones', async () => {
    const part = (index, id, name, text) =>
      chunk({ tool_calls: [{ index, id, function: { name, arguments: text } }] });
    const inputs = async (...parts) =>
      (await replay(...parts, chunk({}, 'stop'))).calls.map(({ name, input }) => [name, input]);
    const expected = [
      ['f', { a: 1 }],
      ['g', {}],
    ];
    expect(
      await inputs(
        part(undefined, 'x', 'f', '{"a"'),
        part(undefined, undefined, '', ':1}'),
        part(undefined, 'y', 'g', ''),
      ),
    ).toEqual(expected);
    expect(
      await inputs(
        part(0, 'x', 'f', '{"a"'),
        part(1, 'y', 'g', '{}'),
        part(0, undefined, undefined, ':1}'),
      ),
    ).toEqual(expected);
  });

  it("joins OpenRouter's signed fragments, and keeps a refusal apart", async () => {
    const fragment = (text, signature) =>
      chunk({
        reasoning: text,
        reasoning_details: [{ type: 'reasoning.text', index: 0, text, signature }],
      });
    const result = await replay(
      fragment('a', ''),
      fragment('b'),
      fragment('', 'sig'),
      chunk({ refusal: 'No' }, 'stop'),
    );
    expect(result.content[0].opaque.details).toEqual([
      { type: 'reasoning.text', index: 0, text: 'ab', signature: 'sig' },
    ]);
    expect(result).toMatchObject({ stopReason: 'refusal', refusal: 'No', text: '' });
  });

  it('joins a character that two deltas split, replaces a lone half, and keeps NUL', async () => {
    const deltas = [];
    const chunks = ['a\ud83d', '\ude00\u0000', '\udc00', 'z\ud83d'].map((content) =>
      chunk({ content }),
    );
    await call('openai-chat', sse('openai-chat', [...chunks, chunk({}, 'stop')]), {
      onText: (text) => deltas.push(text),
    });
    expect(deltas).toEqual(['a', '😀\u0000', '\ufffd', 'z', '\ufffd']);
  });
});
