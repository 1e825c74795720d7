import { describe, expect, it } from '@jest/globals';
import OpenAI from 'openai';
import { zodTextFormat } from 'openai/helpers/zod';
import { z } from 'zod';
import { PROTOCOLS } from '../support/provider/mock-provider';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const system = useSystem(
  () => ({
    model_policies: { both: ['main', 'openai'] },
    routing: { min_backoff_ms: 1, max_backoff_ms: 1 },
    executor: { lease_ms: 1000, checkpoint_ms: 30, drain_ms: 0 },
  }),
  { args: ['--split'] },
);
const sdk = (apiKey = system.api.key) =>
  new OpenAI({ baseURL: `${system.runnel.info.gateway_url}/v1`, apiKey });
const ask = (input, more) => sdk().responses.create({ model: 'main', input, ...more });
const textIn = (events) =>
  events.map((event) => (event.type === 'response.output_text.delta' ? event.delta : '')).join('');
const replay = async (id, starting_after) =>
  Array.fromAsync(await sdk().responses.retrieve(id, { stream: true, starting_after }));
const tools = [
  {
    type: 'function',
    name: 'weather',
    strict: true,
    parameters: {
      type: 'object',
      properties: { city: { type: 'string' } },
      required: ['city'],
      additionalProperties: false,
    },
  },
];

/** A stream through the SDK's own accumulator, with a provider that waits. */
async function streaming(more) {
  const pending = system.provider.next();
  const stream = sdk().responses.stream({ model: 'both', input: 'Hi', ...more });
  const events = [];
  stream.on('event', (event) => events.push(event));
  const call = await pending;
  const say = async (text) => {
    const expected = textIn(events) + text;
    call.text(text);
    await until(() => textIn(events) === expected);
  };
  return { stream, events, call, say };
}

describe('a response', () => {
  it('is plain, with instructions, sampling and an image, and is an ordinary run', async () => {
    const { api, provider } = system;
    const content = [
      { type: 'input_text', text: 'What is it?' },
      { type: 'input_image', image_url: 'data:image/png;base64,AAAA', detail: 'auto' },
    ];
    const response = await ask(
      [
        { role: 'developer', content: 'Be kind' },
        { role: 'user', content },
      ],
      {
        instructions: 'Be brief',
        temperature: 0.5,
        metadata: { a: 'b' },
        user: 'ann',
        top_p: null,
      },
    );
    expect(response).toMatchObject({
      object: 'response',
      status: 'completed',
      model: 'main',
      output_text: 'You said: What is it?',
      instructions: 'Be brief',
      metadata: { a: 'b' },
      usage: { total_tokens: 15 },
    });
    expect([
      provider.calls[0].system,
      provider.calls[0].body.temperature,
      JSON.stringify(provider.calls[0].body),
    ]).toEqual(['Be brief\n\nBe kind', 0.5, expect.stringContaining('base64,AAAA')]);
    expect(await sdk().responses.retrieve(response.id)).toEqual(response);
    expect((await api.get('/v1/accounts/ann/ledger')).data).toHaveLength(1);
    const run_id = response.id.replace('resp_', 'run_');
    expect((await api.get(`/v1/audit?run_id=${run_id}&action=run.completed`)).data).toHaveLength(1);

    const { responses } = sdk((await api.post('/v1/tokens', { user_id: 'ann' })).token);
    const seen = [
      await responses.retrieve(response.id),
      await Array.fromAsync(await responses.retrieve(response.id, { stream: true })),
    ];
    expect(JSON.stringify(seen)).not.toContain('Be brief');
  });

  it("is bound by its account's credit and its tenant's policies", async () => {
    const { api, provider } = system;
    await api.post('/v1/accounts/poor/credits', { amount_usd: '0.000001' });
    await expect(ask('Hi', { model: 'main/gpt-4o', user: 'poor' })).rejects.toMatchObject({
      status: 402,
      code: 'insufficient_credits',
      type: 'insufficient_quota',
    });
    const { key } = await api.post('/v1/keys', { tenant: 'ruled', scopes: ['admin'] });
    await api.as(key).patch('/v1/settings', { policies: [{ deny_tools: ['weather'] }] });
    provider.script((call) => call.tool('weather', { city: 'Oslo' }).finish());
    await expect(
      sdk(key).responses.create({ model: 'main', input: 'Hi', tools }),
    ).rejects.toMatchObject({ status: 400, code: 'policy' });
  });

  it("shares a provider's cached prompt by prompt_cache_key, within its tenant", async () => {
    const { key } = await system.api.post('/v1/keys', { tenant: 'apart', scopes: ['write'] });
    const request = { model: 'openai', input: 'Hi', prompt_cache_key: 'faq' };
    for (const client of [sdk(), sdk(), sdk(key)])
      expect((await client.responses.create(request)).prompt_cache_key).toBe('faq');
    const [first, same, foreign] = system.provider.calls.map(({ body }) => body.prompt_cache_key);
    expect([same === first, foreign === first]).toEqual([true, false]);
  });

  it('is structured, cut short, or a refusal', async () => {
    system.provider.script(
      (call) => call.text('{"n":', '7}').finish(),
      (call) => call.text('Cut').finish('length'),
      (call) => call.raw('data: {"choices":[{"delta":{"refusal":"No"}}]}\n\n').finish(),
    );
    const format = zodTextFormat(z.object({ n: z.number() }), 'count');
    expect(
      (await sdk().responses.parse({ model: 'main', input: 'Count', text: { format } }))
        .output_parsed,
    ).toEqual({ n: 7 });
    expect(system.provider.calls[0].body.response_format.json_schema.schema).toEqual(format.schema);
    const final = () => sdk().responses.stream({ model: 'main', input: 'Go' }).finalResponse();
    expect(await final()).toMatchObject({
      status: 'incomplete',
      incomplete_details: { reason: 'max_output_tokens' },
    });
    expect((await final()).output[0].content).toMatchObject([{ type: 'refusal', refusal: 'No' }]);
  });

  it('streams, and resumes exactly from every position, live and from the log', async () => {
    const { stream, events, call, say } = await streaming({ tools });
    call.reasoning('Hidden');
    for (const text of ['One', ' \u{1F600}', ' three']) await say(text);
    const { id } = events[0].response;
    const live = await Promise.all(
      events.map(({ sequence_number }) =>
        sdk().responses.retrieve(id, { stream: true, starting_after: sequence_number }),
      ),
    );
    call.text(' four').tool('weather', { city: 'Oslo' }).finish();
    expect(await stream.finalResponse()).toMatchObject({
      status: 'completed',
      output_text: 'One \u{1F600} three four',
      output: [{ type: 'message' }, { name: 'weather', parsed_arguments: { city: 'Oslo' } }],
    });

    const numbers = events.map((event) => event.sequence_number);
    expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b));
    const shape = (list) => [
      textIn(list),
      list
        .filter(({ type }) => !type.endsWith('text.delta'))
        .map(({ type, sequence_number }) => [type, sequence_number]),
    ];
    for (const [at, number] of numbers.entries())
      for (const rest of [
        await replay(id, number),
        ...(live[at] ? [await Array.fromAsync(live[at])] : []),
      ])
        expect(shape(rest)).toEqual(shape(events.slice(at + 1)));
    expect(
      (
        await sdk()
          .responses.stream({ response_id: id, starting_after: numbers[4] })
          .finalResponse()
      ).output_text,
    ).toBe('One \u{1F600} three four');
  });

  it('runs in the background, and is cancelled with its text', async () => {
    const pending = system.provider.next();
    const { id, status, background } = await ask('Later', { background: true });
    expect([['queued', 'in_progress'].includes(status), background]).toEqual([true, true]);
    const call = (await pending).text('So far');
    for await (const { type } of await sdk().responses.retrieve(id, { stream: true }))
      if (type === 'response.output_text.delta') break;
    expect(await sdk().responses.cancel(id)).toMatchObject({
      status: 'cancelled',
      output: [{ status: 'incomplete', content: [{ text: 'So far' }] }],
    });
    await call.closed;
    expect((await replay(id)).at(-1).response.status).toBe('cancelled');
  });
});

describe('a parameter', () => {
  const schema = tools[0].parameters;
  const named = { name: 'place', description: 'Where it is', strict: true, schema };
  const image_url = 'data:image/png;base64,AAAA';

  it.each([
    [
      'openai',
      {
        tools: [{ strict: true }, { strict: true }, { strict: false }],
        text: { format: named },
        input: [{ content: [{ detail: 'low' }] }],
        reasoning: { effort: 'none' },
      },
    ],
    [
      'openai-chat',
      {
        tools: [{ function: { strict: true } }, { function: { strict: true } }, {}],
        response_format: { json_schema: named },
        messages: [{ content: [{ image_url: { detail: 'low' } }] }],
        reasoning_effort: 'none',
      },
    ],
    [
      'anthropic',
      {
        tools: [{ strict: true }, { strict: true }, {}],
        output_config: { format: { schema: { ...schema, description: 'Where it is' } } },
      },
    ],
  ])('reaches %s in its own words, and is repeated in the response', async (model, body) => {
    const asked = {
      tools: [
        ...tools,
        { type: 'function', name: 'time', parameters: null, strict: true },
        { type: 'function', name: 'loose', parameters: {}, strict: false },
      ],
      text: { format: { type: 'json_schema', ...named } },
    };
    const input = [{ role: 'user', content: [{ type: 'input_image', image_url, detail: 'low' }] }];
    expect(await ask(input, { model, ...asked, reasoning: { effort: 'none' } })).toMatchObject(
      asked,
    );
    expect(system.provider.calls[0].body).toMatchObject(body);
  });

  it('asks for any JSON object', async () => {
    const text = { format: { type: 'json_object' } };
    expect((await ask('Hi', { text })).text).toEqual(text);
    expect(system.provider.calls[0].body.response_format).toEqual({ type: 'json_object' });
  });
});

describe.each(PROTOCOLS)('function calls, with %s', (model) => {
  it.each(['previous_response_id', 'conversation', 'the whole history'])(
    'are answered by %s',
    async (how) => {
      const { provider } = system;
      provider.script((call) =>
        call
          .text('Looking')
          .tool('weather', { city: 'Oslo' })
          .tool('weather', { city: 'Rome' })
          .finish(),
      );
      const shared = {
        model,
        tools,
        ...(how === 'conversation' && { conversation: (await sdk().conversations.create()).id }),
      };
      const input = [{ role: 'user', content: 'Weather?' }];
      const first = await ask(input, { ...shared, tool_choice: 'required' });
      expect(provider.calls[0].body.tool_choice).toEqual(
        model === 'anthropic' ? { type: 'any' } : 'required',
      );
      const outputs = first.output.slice(1).map((item) => ({
        type: 'function_call_output',
        call_id: item.call_id,
        output: `Sunny in ${JSON.parse(item.arguments).city}`,
      }));
      const second = await (how === 'the whole history'
        ? ask([...input, ...first.output, ...outputs], shared)
        : ask(outputs, {
            ...shared,
            ...(how !== 'conversation' && { previous_response_id: first.id }),
          }));
      expect([first.status, second.output_text, provider.calls[1].results]).toEqual([
        'completed',
        'You said: Weather?',
        ['Sunny in Oslo', 'Sunny in Rome'],
      ]);
    },
  );
});

describe('history', () => {
  const said = () =>
    system.provider.calls
      .at(-1)
      .turns.filter(([role]) => role === 'user')
      .map(([, text]) => text);

  it('chains and branches, without carrying instructions, and a keyed retry adds nothing', async () => {
    const root = await ask('a', { instructions: 'Only here' });
    const next = () =>
      sdk().responses.create(
        { model: 'main', input: 'b', previous_response_id: root.id },
        { headers: { 'idempotency-key': 'b' } },
      );
    const middle = await next();
    expect((await next()).id).toBe(middle.id);
    await ask('c', { previous_response_id: middle.id });
    expect([said(), system.provider.calls.at(-1).system]).toEqual([['a', 'b', 'c'], undefined]);
    await ask('d', { previous_response_id: root.id });
    expect(said()).toEqual(['a', 'd']);
  });

  it('keeps system messages in force along a chain, a branch and a conversation', async () => {
    const rule = { role: 'developer', content: 'Be kind' };
    const input = [rule, { role: 'user', content: 'a' }];
    const root = await ask(input, { instructions: 'Only here' });
    await ask('b', { previous_response_id: root.id });
    await ask(input, { previous_response_id: root.id, instructions: 'Now this' });
    const { id: conversation } = await sdk().conversations.create({ items: [rule] });
    const first = () =>
      sdk().responses.create(
        { model: 'main', input: 'a', conversation },
        { headers: { 'idempotency-key': conversation } },
      );
    const { id } = await first();
    await ask('b', { conversation });
    expect((await first()).id).toBe(id);
    expect(system.provider.calls.map((call) => call.system)).toEqual([
      'Only here\n\nBe kind',
      'Be kind',
      'Now this\n\nBe kind',
      'Be kind',
      'Be kind',
    ]);
  });

  it('belongs to the user that it began with', async () => {
    const { id: previous_response_id } = await ask('a', { user: 'ann' });
    const { id: conversation } = await sdk().conversations.create();
    for (const history of [{ previous_response_id }, { conversation }])
      await expect(ask('b', { ...history, user: 'bob' })).rejects.toMatchObject({
        status: 400,
        param: 'user',
      });
    await ask('b', { previous_response_id, user: 'ann' });
    await ask('b', {
      conversation: (await system.api.session({ user_id: 'bob' })).id,
      user: 'bob',
    });
  });

  it('is hidden response by response, and erased with the last', async () => {
    const first = await ask('a', { user: 'gone' });
    const second = await ask('b', { previous_response_id: first.id });
    const sessions = async () => (await system.api.get('/v1/sessions?user_id=gone')).data.length;
    await sdk().responses.delete(first.id);
    await expect(sdk().responses.retrieve(first.id)).rejects.toBeInstanceOf(OpenAI.NotFoundError);
    expect(await sessions()).toBe(1);
    await sdk().responses.delete(second.id);
    expect(await sessions()).toBe(0);
  });

  it('is kept in a conversation', async () => {
    const { conversations } = sdk();
    const { id } = await conversations.create({
      metadata: { a: '1' },
      items: [
        { role: 'user', content: 'a' },
        { role: 'assistant', content: 'Yes' },
      ],
    });
    for (const input of ['b', 'c']) await ask(input, { conversation: id });
    expect(said()).toEqual(['a', 'b', 'c']);
    const items = await Array.fromAsync(conversations.items.list(id, { order: 'asc', limit: 4 }));
    expect(items.map(({ content }) => content[0].text)).toEqual([
      'a',
      'Yes',
      'b',
      'You said: b',
      'c',
      'You said: c',
    ]);
    await conversations.update(id, { metadata: { b: '2' } });
    expect((await conversations.retrieve(id)).metadata).toEqual({ b: '2' });
    await conversations.delete(id);
    await expect(ask('d', { conversation: id })).rejects.toBeInstanceOf(OpenAI.NotFoundError);
  });
});

describe('a failure in mid-answer', () => {
  it('fails over while no text has been seen', async () => {
    system.provider.script((call) => call.text('Lost').drop());
    expect((await ask('Whole', { model: 'both' })).output_text).toBe('You said: Whole');
    const { stream, call } = await streaming();
    call.reasoning('Lost').errorEvent();
    expect((await stream.finalResponse()).output_text).toBe('You said: Hi');
  });

  it('fails a stream after its text, and makes no second call', async () => {
    const { stream, events, call, say } = await streaming();
    await say('Half');
    call.errorEvent('Overloaded');
    await stream.done();
    expect([
      textIn(events),
      events.at(-1).type,
      events.at(-1).response.error.message,
      system.provider.calls.length,
    ]).toEqual(['Half', 'response.failed', expect.stringContaining('Overloaded'), 1]);
    expect((await sdk().responses.retrieve(events[0].response.id)).status).toBe('failed');
  });

  it.each([
    ['its provider', ({ call }) => call.drop()],
    ['its executor', () => process.kill(system.runnel.pids['run-executor'], 'SIGKILL')],
  ])(
    'of %s fails only the viewers of a background response who had seen text',
    async (_name, harm) => {
      const watched = await streaming({ background: true });
      const { stream, events, say } = watched;
      await say('Half');
      harm(watched);
      await stream.done();
      const { id } = events[0].response;
      expect([textIn(events), events.at(-1).type]).toEqual(['Half', 'response.failed']);
      expect((await replay(id, events.at(-2).sequence_number)).map(({ type }) => type)).toEqual([
        'response.failed',
      ]);
      expect(textIn(await replay(id, 1))).toBe('You said: Hi');
    },
  );
});

describe('a refusal', () => {
  it.each([
    [{ store: false, background: true }, 400, 'store'],
    [{ tools: [{ type: 'file_search' }] }, 400, 'tools.0.type'],
    [
      { input: [{ role: 'user', content: [{ type: 'input_audio' }] }] },
      400,
      'input.0.content.0.type',
    ],
    [{ input: [{ type: 'item_reference', id: 'msg_none' }] }, 404, 'input.0.id'],
    [
      { input: [{ type: 'compaction', encrypted_content: 'gAAAA' }] },
      400,
      'input.0.encrypted_content',
    ],
    [{ prompt: { id: 'p' } }, 400, 'prompt'],
    [{ input: [] }, 400, null],
    [{ tool_choice: 'required' }, 400, 'tool_choice'],
    [{ tools, tool_choice: { type: 'function', name: 'other' } }, 400, 'tool_choice'],

    [
      { input: [{ role: 'developer', content: [{ type: 'input_image', image_url: 'x' }] }] },
      400,
      'input.0.content',
    ],

    [{ previous_response_id: 'resp_none' }, 404, null],
    [{ input: [{ type: 'function_call_output', call_id: 'none', output: 'x' }] }, 400, null],
  ])("of %j has OpenAI's shape, and names the parameter", async (more, status, param) => {
    await expect(ask('x', more)).rejects.toMatchObject({
      status,
      param,
      type: 'invalid_request_error',
    });
  });

  it("of a token count has OpenAI's shape", async () => {
    await expect(sdk().responses.inputTokens.count({})).rejects.toMatchObject({
      code: 'not_supported',
    });
  });

  it("names the parameter that a user's token cannot set", async () => {
    const { token } = await system.api.post('/v1/tokens', { user_id: 'ann' });
    await expect(sdk(token).responses.create({ input: 'x', top_p: 1 })).rejects.toMatchObject({
      status: 403,
      param: 'top_p',
    });
  });

  it("comes for a wrong key, another's response, and a provider's own refusal", async () => {
    const { api, provider } = system;
    const { id } = await ask('Mine', { user: 'ann' });
    await expect(sdk('wrong').models.list()).rejects.toBeInstanceOf(OpenAI.AuthenticationError);
    const others = [
      (await api.post('/v1/keys', { tenant: 'other', scopes: ['admin'] })).key,
      (await api.post('/v1/tokens', { user_id: 'bob' })).token,
    ];
    for (const { responses } of others.map((key) => sdk(key)))
      for (const attempt of [
        () => responses.retrieve(id),
        () => responses.retrieve(id, { stream: true }),
        () => responses.cancel(id),
        () => responses.delete(id),
        () => responses.create({ input: 'x', previous_response_id: id }),
      ])
        await expect(attempt()).rejects.toBeInstanceOf(OpenAI.NotFoundError);
    provider.script((call) => call.refuse(400, 'Too long'));
    await expect(ask('x')).rejects.toMatchObject({
      status: 400,
      code: 'provider_rejected_request',
    });
  });
});

it('lists models, each of which works', async () => {
  const ids = (await sdk().models.list()).data.map(({ id }) => id);
  expect(ids).toEqual(expect.arrayContaining(['main', 'anthropic/mock-model', 'both']));
  for (const model of [...ids, 'mock-model'])
    expect((await ask('Hi', { model })).status).toBe('completed');
  expect((await sdk().models.retrieve('main/mock-model')).id).toBe('main/mock-model');
});
