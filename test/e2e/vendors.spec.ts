import { afterEach, describe, expect, it } from '@jest/globals';
import { watchAll } from '../support/api';
import { storedKeys } from '../support/nats';
import { PROTOCOLS } from '../support/provider/mock-provider';
import { PromptCache } from '../support/provider/vendor-rules';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const system = useSystem(({ provider }) => ({
  providers: {
    main: provider.config(),
    ...Object.fromEntries(PROTOCOLS.map((type) => [type, provider.config(type)])),
    warm: provider.config('openai-chat', { defaults: { temperature: 0.9, seed: 7 } }),
  },
  routing: { min_backoff_ms: 0 },
}));
afterEach(() => {
  system.provider.answer = (call) => call.text('Fine').finish();
});

const last = () => system.provider.calls.at(-1);
const leftOut = (run) =>
  run.warnings
    .filter(({ code }) => code === 'unsupported_option')
    .map(({ message }) => /take (\w+)/.exec(message)[1])
    .sort();
const answerTool = (run, output = 'Seen') =>
  system.api.post(`/v1/runs/${run.id}/tool-results?wait_ms=30000`, {
    call_id: run.waiting_for[0].call_id,
    output,
  });
const CLAUDE = { provider: 'anthropic', model: 'claude-sonnet-4-6' };

describe('every family of models', () => {
  const everything = {
    temperature: 1.5,
    top_p: 0.9,
    stop: 'END',
    seed: 1,
    reasoning_effort: 'high',
    tool_choice: 'required',
    parallel_tool_calls: false,
    tools: [
      {
        name: 'look',
        input_schema: {
          anyOf: [
            { properties: { at: { type: 'object' } } },
            { properties: { list: { type: 'array' } } },
          ],
        },
      },
    ],
    response_schema: {
      type: 'object',
      properties: { age: { type: 'integer', minimum: 0 }, more: { type: 'object' } },
    },
  };

  it('is told when to make one call at a time', async () => {
    for (const provider of PROTOCOLS)
      await system.api.once('Hi', {
        provider,
        tools: [{ name: 'look' }],
        parallel_tool_calls: false,
      });
    expect(system.provider.calls.map(({ body }) => body)).toMatchObject([
      { tool_choice: { disable_parallel_tool_use: true } },
      { parallel_tool_calls: false },
      { parallel_tool_calls: false },
    ]);
  });

  it.each([
    ['mistral-large-latest', 'random_seed'],
    ['mistralai/Mistral-7B-Instruct-v0.3', 'seed'],
  ])('behind a proxy, %s gets its seed as %s', async (model, field) => {
    await system.api.once('Hi', { provider: 'openai-chat', model, seed: 3 });
    expect(Object.keys(last().body).filter((name) => name.endsWith('seed'))).toEqual([field]);
  });

  it.each([
    ['anthropic', 'claude-opus-5-5', 'seed temperature tool_choice top_p'],
    ['anthropic', 'claude-sonnet-5', 'seed temperature top_p'],
    ['anthropic', 'claude-haiku-4-5', 'seed temperature tool_choice top_p'],
    ['openai', 'gpt-4.1', 'reasoning_effort seed stop'],
    ['openai', 'gpt-6-astra', 'seed stop temperature top_p'],
    ['openai-chat', 'gpt-5', 'stop temperature top_p'],
    ['openai-chat', 'gemini-3-flash', ''],
    ['openai-chat', 'mistral-large-latest', ''],
    ['openai-chat', 'deepseek-v4-pro', ''],
  ])(
    '%s %s takes every option through a tool loop, a cancel and a further turn, and warns of: %s',
    async (provider, model, unsupported) => {
      const { api } = system;
      const session = await api.session({ run_defaults: { provider, model, ...everything } });
      const looks = (call) => call.reasoning('Hm').tool('look').finish();
      system.provider.answer = (call) => call.reasoning('So').text('{"age": 3}').finish();
      system.provider.script(looks);
      const run = await answerTool(await api.turn(session, 'Hi'));
      expect([run.output.json, leftOut(run).join(' ')]).toEqual([{ age: 3 }, unsupported]);
      expect(JSON.stringify(last().body.tool_choice ?? '')).not.toMatch(/required|any/);
      system.provider.script(looks);
      await api.post(`/v1/runs/${(await api.turn(session, 'Again')).id}/cancel`);
      expect(await api.turn(session, 'hi')).toMatchObject({ status: 'completed', attempt: 1 });
    },
  );

  it("gets its provider's defaults, under the run's own options", async () => {
    await system.api.once('Hi', { provider: 'warm', temperature: 0 });
    expect(last().body).toMatchObject({ temperature: 0, seed: 7 });
    expect(
      (await system.api.once('Hi', { tools: [{ name: 'a' }], tool_choice: { name: 'b' } })).error
        .message,
    ).toContain('tool_choice');
  });
});

describe('Anthropic', () => {
  const cached = () => {
    const cache = new PromptCache();
    system.provider.answer = (call) => call.using(cache.take(call.body)).text('Fine').finish();
  };

  it('lets a second session read a shared system prompt from the cache', async () => {
    cached();
    const options = { ...CLAUDE, system: 'Rule. '.repeat(2000), tools: [{ name: 'look' }] };
    const [first, second] = [
      await system.api.once('One', options),
      await system.api.once('Two', options),
    ];
    expect([
      first.usage.cache_read_tokens,
      second.usage.cache_read_tokens > 3000,
      second.usage.cache_write_tokens < 50,
    ]).toEqual([0, true, true]);
  });

  it('lets a chat with memory recall read its history from the cache', async () => {
    const { api } = system;
    cached();
    const topics = ['tea', 'cats', 'rain', 'jazz'];
    for (const topic of topics)
      await api.post('/v1/memories', { content: `Likes ${topic}`, scope: { user_id: 'ann' } });
    const session = await api.session({
      user_id: 'ann',
      run_defaults: { ...CLAUDE, memory: { recall: true, limit: 1, budget_ms: 20_000 } },
    });
    const read = [];
    for (const topic of topics) {
      read.push(
        Math.floor(
          (await api.turn(session, `${topic} ${'-'.repeat(8000)}`)).usage.cache_read_tokens / 2000,
        ),
      );
      expect(last().prompt.match(/Likes \w+/g)).toEqual([`Likes ${topic}`]);
    }
    expect(read).toEqual([0, 0, 1, 2]);
  });

  it('leaves the answer room beside the thinking', async () => {
    const limits = async (options) => {
      await system.api.once('Hi', { ...CLAUDE, max_thinking_tokens: 10_000, ...options });
      return [last().body.thinking.budget_tokens, last().body.max_tokens];
    };
    expect([await limits({}), await limits({ max_output_tokens: 8192 })]).toEqual([
      [10_000, 18_192],
      [4096, 8192],
    ]);
  });

  it('gets bound thinking back only while all before it is unchanged', async () => {
    const { api, provider } = system;
    provider.answer = (call) =>
      call.reasoning(`Thought ${provider.calls.length}`).text('Fine').finish();
    const session = await api.session({
      max_concurrent_runs: 2,
      run_defaults: { provider: 'anthropic', model: 'claude-opus-5-5' },
    });
    await api.turn(session, 'First');
    const pending = provider.next();
    const slow = await api.start(session, 'Slow');
    const call = await pending;
    await api.turn(session, 'Quick');
    call.reasoning('Thought 2').text('Fine').finish();
    await api.ended(slow);
    expect([(await api.turn(session, 'Last')).attempt, last().prompt.match(/Thought \d/g)]).toEqual(
      [1, ['Thought 1', 'Thought 2']],
    );
  });

  it('keeps the page of a file that it cites', async () => {
    const citation = {
      type: 'page_location',
      document_title: 'a.pdf',
      cited_text: 'It is 3.',
      start_page_number: 2,
    };
    system.provider.script((call) =>
      call
        .text('Three.')
        .events({
          type: 'content_block_delta',
          index: 0,
          delta: { type: 'citations_delta', citation },
        })
        .finish(),
    );
    expect((await system.api.once('How many?', CLAUDE)).output.citations).toEqual([
      { title: 'a.pdf', cited_text: 'It is 3.', page: 2 },
    ]);
  });

  it('goes on after a search has paused, and keeps its sources and its price', async () => {
    const { api, provider } = system;
    const start = { type: 'message_start', message: { id: 'm', usage: { input_tokens: 1000 } } };
    const block = (index, content_block, ...deltas) => [
      { type: 'content_block_start', index, content_block },
      ...deltas.map((delta) => ({ type: 'content_block_delta', index, delta })),
      { type: 'content_block_stop', index },
    ];
    const end = (stop_reason, usage) => [
      { type: 'message_delta', delta: { stop_reason }, usage },
      { type: 'message_stop' },
    ];
    const source = { url: 'https://example.com/a', title: 'A', cited_text: 'It is 3.' };
    provider.script(
      (call) =>
        call
          .events(
            start,
            ...block(0, { type: 'text', text: 'Searching. ' }),
            ...block(
              1,
              { type: 'server_tool_use', id: 's', name: 'web_search', input: {} },
              { type: 'input_json_delta', partial_json: '{"query":"q"}' },
            ),
            ...end('pause_turn', { output_tokens: 0 }),
          )
          .end(),
      (call) =>
        call
          .events(
            start,
            ...block(0, { type: 'web_search_tool_result', tool_use_id: 's', content: [] }),
            ...block(
              1,
              { type: 'text', text: 'Three.' },
              {
                type: 'citations_delta',
                citation: { type: 'web_search_result_location', ...source },
              },
            ),
            ...end('end_turn', { output_tokens: 0, server_tool_use: { web_search_requests: 1 } }),
          )
          .end(),
    );
    const session = await api.session({
      run_defaults: { ...CLAUDE, tools: [{ type: 'web_search' }] },
    });
    const run = await api.turn(session, 'Find');
    expect(last().body.messages.at(-1).content.at(-1)).toMatchObject({
      type: 'server_tool_use',
      input: { query: 'q' },
    });
    expect(run).toMatchObject({
      output: { text: 'Searching. Three.', citations: [source] },
      cost_usd: '0.016',
      warnings: [],
    });
    expect([
      (await watchAll(run.stream_url)).text,
      (await api.get(`${session.path}/messages`)).data.at(-1).citations,
    ]).toEqual(['Searching. Three.', [source]]);
    await api.turn(session, 'Thanks', {
      policy: { deny_tools: ['web_search'], on_violation: 'request_approval' },
    });
    expect([last().toolNames, last().prompt.includes('server_tool_use')]).toEqual([[], true]);
  });

  it('explains a refusal, and prices a cache write of an hour at twice the input', async () => {
    const usage = {
      input_tokens: 0,
      cache_creation_input_tokens: 1000,
      cache_creation: { ephemeral_1h_input_tokens: 1000 },
    };
    system.provider.script((call) =>
      call
        .events(
          { type: 'message_start', message: { usage } },
          {
            type: 'message_delta',
            delta: {
              stop_reason: 'refusal',
              stop_details: { category: 'cyber', explanation: 'Not that.' },
            },
          },
          { type: 'message_stop' },
        )
        .end(),
    );
    const provider_options = { cache_control: { type: 'ephemeral', ttl: '1h' } };
    expect(
      await system.api.once('Hi', { ...CLAUDE, system: 'Be', provider_options }),
    ).toMatchObject({
      warnings: [{ code: 'model_refused', message: 'cyber: Not that.' }],
      cost_usd: '0.006',
    });
    expect(last().body.system[0].cache_control.ttl).toBe('1h');
  });
});

describe('hidden thinking', () => {
  it.each(['anthropic', 'openai'])(
    'of %s is progress while it pings, and its cost is recorded if it then stalls',
    async (provider) => {
      const api = system.api.as(
        (await system.api.post('/v1/keys', { tenant: provider, scopes: ['admin'] })).key,
      );
      await api.patch('/v1/settings', { timeouts: { first_token_ms: 1000, idle_ms: 1000 } });
      const ping = provider === 'anthropic' ? { type: 'ping' } : { type: 'keepalive' };
      system.provider.script(
        (call) => call.reasoning(),
        async (call) => {
          const began = Date.now();
          await until(
            () => call.reasoning().events(ping) && Date.now() - began > 1500,
            'the time-out to pass',
          );
          call.text('At last').finish();
        },
      );
      const run = await api.once('Hi', { provider });
      expect([run.output.text, run.attempt]).toEqual(['At last', 2]);
      expect((await api.get(`/v1/runs/${run.id}/calls`)).data).toMatchObject([
        { error: { code: 'provider_timeout' }, usage: { estimated: true } },
        { status: 'completed' },
      ]);
    },
  );
});

describe('an answer or an error in a shape of its own', () => {
  const chunk = (usage, more) => ({
    choices: [{ delta: { content: 'Fine' }, finish_reason: 'stop' }],
    usage,
    ...more,
  });
  const USED = { prompt_tokens: 1000, completion_tokens: 0 };

  it.each([
    [
      'gemini-3-flash',
      chunk({ prompt_tokens: 35, completion_tokens: 12, total_tokens: 126 }),
      { usage: { output_tokens: 91, reasoning_tokens: 79 } },
    ],
    ['anthropic/claude-sonnet-4.6', chunk({ ...USED, cost: 0.0123 }), { cost_usd: '0.0123' }],
    ['gpt-4.1', chunk(USED, { service_tier: 'flex' }), { cost_usd: '0.001' }],
    ['gpt-4.1', chunk(USED, { service_tier: 'priority' }), { cost_usd: '0.004' }],
    ['deepseek-r1:8b', chunk(USED), { cost_usd: null }],
  ])('%s: %j', async (model, event, expected) => {
    system.provider.script((call) => call.events(event).end());
    expect(await system.api.once('Hi', { provider: 'openai-chat', model })).toMatchObject(expected);
  });

  it.each([
    [
      'openai-chat',
      400,
      [
        {
          error: {
            code: 400,
            message: 'API key not valid.',
            details: [{ reason: 'API_KEY_INVALID' }],
          },
        },
      ],
      'provider_auth_failed',
      'API key not valid',
    ],
    [
      'openai-chat',
      400,
      {
        error: {
          message: 'Provider returned error',
          metadata: { raw: '{"error":{"message":"The real reason"}}' },
        },
      },
      'provider_rejected_request',
      'The real reason',
    ],
    [
      'openai-chat',
      200,
      { error: { message: 'Model not loaded', code: 503 } },
      'provider_overloaded',
      'Model not loaded',
    ],
    [
      'anthropic',
      400,
      {
        error: {
          type: 'invalid_request_error',
          message: 'Later',
          details: { error_code: 'enforced_spend_limit_reached' },
        },
      },
      'provider_quota_exceeded',
      'Later',
    ],
    [
      'anthropic',
      400,
      {
        error: {
          type: 'invalid_request_error',
          message: 'Held',
          details: { error_code: 'organization_on_hold' },
        },
      },
      'provider_auth_failed',
      'Held',
    ],
  ])('%s: %i %j', async (provider, status, body, code, words) => {
    system.provider.script((call) => call.json(status, body));
    expect((await system.api.once('Hi', { provider, routing: { max_attempts: 1 } })).error).toEqual(
      { code, message: expect.stringContaining(words) },
    );
  });

  it("retries a tool call that Groq's model got wrong, and blames nobody; an invalid image is the request's fault", async () => {
    const { api, provider } = system;
    provider.script((call) => call.refuse(400, 'Failed to call a function', {}, 'tool_use_failed'));
    expect(await api.once('Hi', { provider: 'warm' })).toMatchObject({
      status: 'completed',
      attempt: 2,
    });
    provider.script((call) =>
      call
        .events({
          type: 'response.failed',
          response: { error: { code: 'invalid_image', message: 'No' } },
        })
        .end(),
    );
    expect(await api.once('Hi', { provider: 'openai' })).toMatchObject({
      attempt: 1,
      error: { code: 'provider_rejected_request' },
    });
  });

  it.each([
    [
      'openai-chat',
      {
        choices: [
          {
            message: {
              content: 'Whole',
              tool_calls: [{ id: 'c', function: { name: 'look', arguments: '{"a":1}' } }],
            },
            finish_reason: 'tool_calls',
          },
        ],
      },
    ],
    [
      'openai',
      {
        status: 'completed',
        output: [
          { type: 'message', content: [{ type: 'output_text', text: 'Whole' }] },
          { type: 'function_call', call_id: 'c', name: 'look', arguments: '{"a":1}' },
        ],
      },
    ],
    [
      'anthropic',
      {
        content: [
          { type: 'text', text: 'Whole' },
          { type: 'tool_use', id: 'c', name: 'look', input: { a: 1 } },
        ],
        stop_reason: 'tool_use',
      },
    ],
  ])('%s: a whole answer without a stream', async (provider, body) => {
    system.provider.script((call) => call.json(200, body));
    expect(await system.api.once('Hi', { provider, tools: [{ name: 'look' }] })).toMatchObject({
      output: { text: 'Whole' },
      waiting_for: [{ input: { a: 1 } }],
    });
  });

  it("keeps the sources of OpenAI's search, but for a link that a page would run", async () => {
    const annotations = ['https://example.com/a', 'javascript:alert(1)'].map((url) => ({
      type: 'url_citation',
      url,
      title: 'A',
    }));
    const output = [
      { type: 'web_search_call', action: { type: 'search' } },
      { type: 'message', content: [{ type: 'output_text', text: 'Found', annotations }] },
    ];
    system.provider.script((call) =>
      call.json(200, { status: 'completed', output, usage: { input_tokens: 0, output_tokens: 0 } }),
    );
    const tools = [{ type: 'web_search' }];
    const run = await system.api.once('Hi', { provider: 'openai', model: 'gpt-5.5', tools });
    expect([run.output.citations, run.cost_usd]).toEqual([
      [{ url: 'https://example.com/a', title: 'A' }, { title: 'A' }],
      '0.01',
    ]);
    expect(leftOut(await system.api.once('Hi', { provider: 'openai-chat', tools }))).toEqual([
      'web_search',
    ]);
  });
});

describe('the raw record', () => {
  it('is off by default, holds each call without its key, is for keys only, and is erased with its session', async () => {
    const { provider, runnel } = system;
    const api = system.api.as(
      (await system.api.post('/v1/keys', { tenant: 'curious', scopes: ['admin'] })).key,
    );
    const session = await api.session({ user_id: 'ann', run_defaults: { provider: 'main' } });
    const calls = (run) => api.all(`/v1/runs/${run.id}/calls?limit=1`);
    expect(await calls(await api.turn(session, 'Unrecorded'))).toEqual([
      expect.not.objectContaining({ request: expect.anything() }),
    ]);
    await api.patch('/v1/settings', { record_provider_traffic: true });
    provider.script((call) => call.refuse(500, 'Bad day for mock-key'));
    const run = await api.turn(session, 'Recorded');
    const [failed, served] = await calls(run);
    expect([failed, served]).toMatchObject([
      { status: 'failed', attempt: 1, request: provider.calls[1].body },
      { status: 'completed', attempt: 2 },
    ]);
    expect([JSON.stringify(failed.events), JSON.stringify(served.events)]).toEqual([
      expect.stringContaining('Bad day for [redacted]'),
      expect.stringContaining('Fine'),
    ]);
    expect(await calls(await api.post(`${session.path}/compact`))).toMatchObject([
      { purpose: 'summary', request: { model: 'mock-model' } },
    ]);
    expect(await (await api.asUser('ann')).refusal('GET', `/v1/runs/${run.id}/calls`)).toEqual([
      403,
      'forbidden',
    ]);
    const kept = async () =>
      (await storedKeys(runnel, 'artifacts')).filter((key) => key.includes('curious'));
    expect(await kept()).toHaveLength(3);
    await api.ok('DELETE', session.path);
    await until(async () => (await kept()).length === 0, 'the purge');
  });

  it('keeps the start of a page that came in place of a stream', async () => {
    const { api, provider } = system;
    provider.script(({ response }) =>
      response.writeHead(200, { 'content-type': 'text/html' }).end('<h1>Sign in</h1>'),
    );
    const run = await api.once('Hi', { record_provider_traffic: true });
    expect((await api.get(`/v1/runs/${run.id}/calls`)).data[0].events).toEqual([
      '<h1>Sign in</h1>',
    ]);
  });
});
