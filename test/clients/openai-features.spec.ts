import { randomUUID } from 'node:crypto';
import { on } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import OpenAI, { toFile } from 'openai';
import { ResponsesWS } from 'openai/resources/responses/ws';
import pg from 'pg';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const system = useSystem(({ provider }) => ({
  providers: {
    main: provider.config('openai', { model: 'gpt-5', price: { input: 3, output: 15 } }),
    claude: provider.config('anthropic', { price: { input: 3, output: 15 } }),
  },
}));
const openai = (apiKey = system.api.key) =>
  new OpenAI({ baseURL: `${system.api.url}/v1`, apiKey, maxRetries: 0 });
const said = (content) => ({ model: 'main', messages: [{ role: 'user', content }] });
const lastTurns = () => system.provider.calls.at(-1).turns.map(([, text]) => text);
const runOf = ({ id }) => system.api.get(`/v1/runs/${id.replace(/^(resp_|chatcmpl-)/, 'run_')}`);
const isErased = (id) =>
  until(async () => (await system.api.request('GET', `/v1/runs/${id}`)).status === 404);
const PDF = Buffer.from('%PDF-1.4\n%%EOF').toString('base64');

const CODEX = {
  model: 'gpt-5-codex',
  instructions: 'You are a coding agent.',
  input: [
    { type: 'message', role: 'developer', content: [{ type: 'input_text', text: 'No network.' }] },
    { type: 'message', role: 'user', content: [{ type: 'input_text', text: '<cwd>/app</cwd>' }] },
    { type: 'message', role: 'user', content: [{ type: 'input_text', text: 'Fix it' }] },
  ],
  tools: [
    { type: 'function', name: 'shell', strict: false, parameters: { type: 'object' } },
    {
      type: 'custom',
      name: 'apply_patch',
      description: 'Edits files',
      format: { type: 'grammar', syntax: 'lark', definition: 'start: "*** Begin Patch"' },
    },
    {
      type: 'namespace',
      name: 'mcp__docs',
      description: 'Docs',
      tools: [{ type: 'function', name: 'find', parameters: { type: 'object' } }],
    },
    { type: 'web_search', external_web_access: false },
  ],
  tool_choice: 'auto',
  parallel_tool_calls: false,
  reasoning: { effort: 'medium', summary: 'auto' },
  store: false,
  include: ['reasoning.encrypted_content'],
  prompt_cache_key: randomUUID(),
  text: { verbosity: 'low' },
  client_metadata: { 'x-codex-installation-id': 'one' },
};

function connect(key) {
  const socket = new ResponsesWS(openai(key));
  socket.on('error', () => {});
  const events = on(socket.socket.platformSocket, 'message');
  return {
    close: () => socket.close(),
    async create(request) {
      socket.send({ type: 'response.create', model: 'default', ...request });
      for (;;) {
        const event = JSON.parse((await events.next()).value[0]);
        if (/^(error|response.(completed|failed))$/.test(event.type))
          return event.response ?? event.error;
      }
    },
  };
}

describe("a request shaped like Codex's", () => {
  const callsTools = (call) =>
    call
      .reasoning('Plan')
      .text('Patching')
      .tool('apply_patch', { input: '*** Begin Patch' })
      .tool('mcp__docs__find', {})
      .finish();
  const outputsFor = ({ output }) =>
    output
      .filter(({ call_id }) => call_id)
      .map(({ type, call_id }) => ({ type: `${type}_output`, call_id, output: 'Done' }));

  it.each(['gpt-5-codex', 'claude'])('completes a tool loop on %s', async (model) => {
    system.provider.script(callsTools);
    const send = (input) =>
      openai()
        .responses.stream({ ...CODEX, model, input })
        .finalResponse();
    const first = await send(CODEX.input);
    expect(first.output).toMatchObject([
      { type: 'reasoning', summary: [{ text: 'Plan' }], encrypted_content: expect.any(String) },
      { type: 'message' },
      { type: 'custom_tool_call', name: 'apply_patch', input: '*** Begin Patch' },
      { type: 'function_call', namespace: 'mcp__docs', name: 'find' },
    ]);
    const second = await send([...CODEX.input, ...first.output, ...outputsFor(first)]);
    const { system: prompt, results, body } = system.provider.calls[1];
    expect([second.status, prompt, results]).toEqual([
      'completed',
      'You are a coding agent.\n\nNo network.',
      ['Done', 'Done'],
    ]);
    // The mock takes back only what it signed.
    expect(JSON.stringify(body)).toMatch(/"type":"(reasoning|thinking)"/);
  });

  it('completes over a WebSocket after a warm-up, and is erased when that closes', async () => {
    const socket = connect();
    const warm = await socket.create({ ...CODEX, input: CODEX.input.slice(0, 2), generate: false });
    system.provider.script(callsTools);
    const next = (input, { id }) => socket.create({ ...CODEX, input, previous_response_id: id });
    const first = await next(CODEX.input.slice(2), warm);
    const second = await next(outputsFor(first), first);
    expect([second.status, system.provider.calls.length, lastTurns().join()]).toEqual([
      'completed',
      2,
      expect.stringMatching(/cwd.*Fix it.*Patching/s),
    ]);
    const other = connect();
    expect(
      await other.create({ input: 'Hi', store: false, previous_response_id: second.id }),
    ).toMatchObject({ code: 'previous_response_not_found' });
    const { id } = await runOf(second);
    socket.close();
    other.close();
    await isErased(id);
  });
});

describe('the WebSocket mode', () => {
  it('goes on after a bad request, and stops serving a revoked token', async () => {
    const user = randomUUID();
    const socket = connect((await system.api.asUser(user)).key);
    expect(await socket.create({ input: 7 })).toMatchObject({ param: 'input' });
    const response = await socket.create({ input: 'Hi' });
    expect((await runOf(response)).cost_usd).toMatch(/[1-9]/);
    await system.api.ok('DELETE', `/v1/users/${user}/tokens`);
    expect((await socket.create({ input: 'Hi' })).message).toMatch(/revoked/);
    expect(system.provider.calls).toHaveLength(1);
  });
});

describe('store: false', () => {
  async function rowsWith(text) {
    const client = new pg.Client(system.runnel.info.database_url);
    await client.connect();
    const { rows: tables } = await client.query(
      "select format('%I.%I', schemaname, relname) as name from pg_stat_user_tables",
    );
    const found = [];
    for (const { name } of tables)
      if (
        (await client.query(`select 1 from ${name} t where t::text like $1`, [`%${text}%`]))
          .rowCount
      )
        found.push(name);
    await client.end();
    return found;
  }

  it.each([
    ['a response', (input) => openai().responses.create({ input, user: input, store: false })],
    [
      'a completion',
      (user) => openai().chat.completions.create({ ...said(user), user, store: false }),
    ],
  ])('keeps %s out of lists, erases it, and still charges for it', async (_, send) => {
    const user = randomUUID();
    const pending = system.provider.next();
    const answer = send(user).withResponse();
    const call = await pending;
    expect((await system.api.get(`/v1/sessions?user_id=${user}`)).data).toEqual([]);
    call.text('Fine').finish();
    await isErased((await answer).response.headers.get('runnel-run'));
    expect((await system.api.get(`/v1/accounts/${user}/ledger`)).data).toHaveLength(1);
  });

  it('is never indexed, and leaves the chain that it follows as it was', async () => {
    const [kept, secret] = [randomUUID(), randomUUID()];
    const first = await openai().responses.create({ input: kept });
    const socket = connect();
    const aside = await socket.create({
      input: secret,
      previous_response_id: first.id,
      store: false,
    });
    expect(lastTurns()).toEqual([kept, `You said: ${kept}`, secret]);
    await openai().responses.create({ input: 'On', previous_response_id: first.id });
    await system.api.get('/v1/sessions');
    expect([lastTurns().length, await rowsWith(secret)]).toEqual([3, []]);
    expect(await rowsWith(kept)).not.toEqual([]);
    await expect(openai().responses.retrieve(aside.id)).rejects.toMatchObject({ status: 404 });
    socket.close();
  });
});

describe('a hint', () => {
  const hints = { text: { verbosity: 'low' }, service_tier: 'flex', prompt_cache_retention: '24h' };

  it('is passed on where the provider has it', async () => {
    const response = await openai().responses.create({ model: 'main', input: 'Hi', ...hints });
    expect(system.provider.calls[0].body).toMatchObject(hints);
    expect((await runOf(response)).warnings).toEqual([]);
  });

  it('that asks for a summary of the reasoning is passed on, or named', async () => {
    const asked = { input: 'Hi', reasoning: { effort: 'low', summary: 'concise' } };
    await openai().responses.create({ ...asked, model: 'main' });
    expect(system.provider.calls[0].body.reasoning).toEqual(asked.reasoning);
    const other = await runOf(await openai().responses.create({ ...asked, model: 'claude' }));
    expect(JSON.stringify(other.warnings)).toContain('summary');
  });

  it('is else ignored and named, as is an unknown parameter', async () => {
    const response = await openai().responses.create({
      model: 'claude',
      input: 'Hi',
      ...hints,
      include: ['message.output_text.logprobs'],
      next_year: true,
    });
    const named = JSON.stringify((await runOf(response)).warnings);
    for (const name of ['verbosity', 'service_tier', 'cache_retention', 'logprobs', 'next_year'])
      expect(named).toContain(name);
  });

  it("that costs more is not taken from a user's token", async () => {
    const { key } = await system.api.asUser(randomUUID());
    await openai(key).responses.create({ input: 'Hi', ...hints });
    expect(system.provider.calls[0].body).not.toHaveProperty('service_tier');
  });
});

describe('model', () => {
  it("may be an agent's id, and any other name is a model of the first provider", async () => {
    await system.api.ok('PUT', '/v1/agents/poet', { system: 'Rhyme' });
    await openai().responses.create({ model: 'poet', input: 'Hi' });
    await openai().chat.completions.create({ ...said('Hi'), model: 'poet' });
    await openai().chat.completions.create({ ...said('Hi'), model: 'gpt-4o-mini' });
    expect(system.provider.calls.map((call) => [call.body.model, call.system || ''])).toEqual([
      ['gpt-5', 'Rhyme'],
      ['gpt-5', 'Rhyme'],
      ['gpt-4o-mini', ''],
    ]);
  });
});

describe('a file', () => {
  it('reaches the model inline and by id, in both protocols', async () => {
    const { id: file_id } = await openai().files.create({
      file: await toFile(Buffer.from(PDF, 'base64'), 'a.pdf', { type: 'application/pdf' }),
      purpose: 'user_data',
    });
    for (const file of [
      { file_id },
      { filename: 'a.pdf', file_data: `data:application/pdf;base64,${PDF}` },
    ]) {
      await openai().chat.completions.create(said([{ type: 'file', file }]));
      await openai().responses.create({
        input: [{ role: 'user', content: [{ type: 'input_file', ...file }] }],
      });
    }
    expect(system.provider.calls.map(({ body }) => JSON.stringify(body).includes(PDF))).toEqual([
      true,
      true,
      true,
      true,
    ]);
  });
});

describe('Chat Completions', () => {
  it('puts calls in the session that Runnel-Session names, each message once', async () => {
    const id = `chat ü/${randomUUID()}`;
    const headers = { 'Runnel-Session': encodeURIComponent(id) };
    const messages = [];
    let run;
    for (const content of ['a', 'b']) {
      messages.push({ role: 'user', content });
      const { data, response } = await openai()
        .chat.completions.create({ model: 'main', messages }, { headers })
        .withResponse();
      messages.push(data.choices[0].message);
      run = await system.api.get(`/v1/runs/${response.headers.get('runnel-run')}`);
    }
    expect([run.session_id, lastTurns()]).toEqual([id, ['a', 'You said: a', 'b']]);
  });

  it('is a one-shot run, whose plain answer has its usage', async () => {
    const completion = await openai().chat.completions.create(said('Hi'));
    const { session_id } = await runOf(completion);
    expect([completion.usage, await system.api.get(`/v1/sessions/${session_id}`)]).toMatchObject([
      { prompt_tokens: 10, completion_tokens: 5, total_tokens: 15 },
      { one_shot: true },
    ]);
  });

  it("ends a stream with the run's usage when asked", async () => {
    const completion = await openai()
      .chat.completions.stream({ ...said('Hi'), stream_options: { include_usage: true } })
      .finalChatCompletion();
    const { input_tokens, output_tokens } = (await runOf(completion)).usage;
    expect(completion.usage).toMatchObject({
      prompt_tokens: input_tokens,
      completion_tokens: output_tokens,
    });
  });

  it.each([
    [{ n: 2 }, 'n'],
    [{ functions: [{ name: 'a' }] }, 'functions'],
    [{ modalities: ['audio'] }, 'modalities'],
    [{ messages: [] }, 'messages'],
    [said([{ type: 'image_url', image_url: { url: 'nowhere' } }]), 'messages'],
  ])('refuses %j by name', async (more, param) => {
    await expect(
      openai().chat.completions.create({ ...said('Hi'), ...more }),
    ).rejects.toMatchObject({ status: 400, param: expect.stringContaining(param) });
  });
});

describe('a caller that hangs up', () => {
  const SENDS = {
    completion: (options) =>
      openai().chat.completions.create({ ...said('Hi'), stream: true }, options),
    response: (options) => openai().responses.create({ input: 'Hi', stream: true }, options),
  };

  it('stops a completion that is not streamed', async () => {
    const [pending, abort] = [system.provider.next(), new AbortController()];
    const user = randomUUID();
    const asked = openai().chat.completions.create(
      { ...said('Hi'), user },
      { signal: abort.signal },
    );
    const call = await pending;
    abort.abort();
    await expect(asked).rejects.toThrow('aborted');
    await call.closed;
    const [run] = await system.api.all(`/v1/runs?user_id=${user}`);
    expect((await system.api.ended(run)).status).toBe('cancelled');
  });

  it.each([
    ['completion', undefined, null, 'cancelled'],
    ['completion', 'false', null, 'completed'],
    ['completion', undefined, false, 'completed'],
    ['response', undefined, true, 'cancelled'],
    ['response', 'false', true, 'completed'],
    ['response', undefined, null, 'completed'],
    ['response', 'true', null, 'cancelled'],
  ])(
    'leaves a %s, with the header %s and the setting %s, %s',
    async (kind, header, setting, status) => {
      await system.api.patch('/v1/settings', { cancel_on_disconnect: setting });
      const pending = system.provider.next();
      const { data, response } = await SENDS[kind]({
        headers: { 'Runnel-Cancel-On-Disconnect': header },
      }).withResponse();
      const call = await pending;
      data.controller.abort();
      const run = { id: response.headers.get('runnel-run') };
      if (status === 'cancelled') await call.closed;
      else {
        // A later request on this server has seen the hang-up through.
        await system.api.once('Other');
        call.text('Whole').finish();
      }
      expect((await system.api.ended(run)).status).toBe(status);
    },
  );
});

describe('a history', () => {
  it('is compacted into an item that stands for it, in this tenant alone', async () => {
    system.provider.script((call) => call.text('The code is 4711.').finish());
    const { output, usage } = await openai().responses.compact({
      model: 'main',
      input: [
        { role: 'user', content: 'Remember 4711' },
        { role: 'assistant', content: 'I will' },
      ],
    });
    const input = [...output, { role: 'user', content: 'Which code?' }];
    await openai().responses.create({ input });
    expect([usage.total_tokens > 0, lastTurns().join()]).toEqual([
      true,
      expect.stringMatching(/^(?!.*Remember).*The code is 4711.*Which code/s),
    ]);
    const { key } = await system.api.post('/v1/keys', { tenant: 'other', scopes: ['write'] });
    await expect(openai(key).responses.create({ input })).rejects.toMatchObject({ status: 400 });
  });

  it("keeps a chain's system messages beside its summary", async () => {
    const { responses } = openai();
    const { id } = await responses.create({
      input: [
        { role: 'developer', content: 'In French' },
        { role: 'user', content: 'Hi' },
      ],
    });
    const { output } = await responses.compact({ model: 'main', previous_response_id: id });
    await responses.create({ input: [...output, { role: 'user', content: 'More' }] });
    expect(system.provider.calls.at(-1).system).toBe('In French');
  });

  it('takes items, gives them back page by page, and forgets one that is deleted', async () => {
    const { conversations, responses } = openai();
    const { id } = await conversations.create();
    const texts = Array.from({ length: 120 }, (_, at) => `Item ${at}`);
    for (let at = 0; at < texts.length; at += 20)
      await conversations.items.create(id, {
        items: texts
          .slice(at, at + 20)
          .map((content, index) => ({ role: index % 2 ? 'assistant' : 'user', content })),
      });
    const items = await Array.fromAsync(conversations.items.list(id, { order: 'asc' }));
    expect([items.map(({ content }) => content[0].text), system.provider.calls]).toEqual([
      texts,
      [],
    ]);
    const where = { conversation_id: id };
    expect(await conversations.items.retrieve(items[119].id, where)).toEqual(items[119]);
    await conversations.items.delete(items[119].id, where);
    const response = await responses.create({ conversation: id, input: 'Next' });
    expect(lastTurns().join()).toMatch(/^Item 0,.*Item 118\s*,?Next$/s);
    await expect(conversations.items.retrieve(items[119].id, where)).rejects.toMatchObject({
      status: 404,
    });
    expect((await responses.inputItems.list(response.id)).data[0].content[0].text).toBe('Next');
  });

  it("takes references to items, but not to another user's", async () => {
    const [alice, bob] = await Promise.all(
      ['alice', 'bob'].map(async (user) => openai((await system.api.asUser(user)).key)),
    );
    const { output } = await alice.responses.create({ input: 'Secret' });
    const input = [
      { role: 'user', content: 'a' },
      { type: 'item_reference', id: output[0].id },
      { role: 'user', content: 'b' },
    ];
    await alice.responses.create({ input });
    expect(lastTurns()).toEqual(['a', 'You said: Secret', 'b']);
    await expect(bob.responses.create({ input })).rejects.toThrow(/not found|no item/i);
  });

  it("gives a message's phase to the model", async () => {
    await openai().responses.create({
      input: [
        { role: 'user', content: 'a' },
        { role: 'assistant', content: 'Looking', phase: 'commentary' },
        { role: 'user', content: 'b' },
      ],
    });
    expect(system.provider.calls[0].body.input[1].phase).toBe('commentary');
  });

  it("shows the phase of the model's own message", async () => {
    const item = {
      id: 'm',
      type: 'message',
      role: 'assistant',
      phase: 'final_answer',
      content: [{ type: 'output_text', text: 'Done', annotations: [] }],
    };
    system.provider.script((call) =>
      call
        .events(
          { type: 'response.output_text.delta', output_index: 0, content_index: 0, delta: 'Done' },
          { type: 'response.output_item.done', output_index: 0, item },
          {
            type: 'response.completed',
            response: { id: 'r', status: 'completed', output: [item] },
          },
        )
        .end(),
    );
    const { output } = await openai().responses.create({ model: 'main', input: 'Hi' });
    expect(output).toMatchObject([{ phase: 'final_answer', content: [{ text: 'Done' }] }]);
  });

  it('resumes a stream with reasoning from every position', async () => {
    system.provider.script((call) => call.reasoning('One', 'Two').text('a', 'b').finish());
    const { responses } = openai();
    const request = { input: 'Hi', reasoning: { summary: 'auto' }, stream: true };
    const events = await Array.fromAsync(await responses.create(request));
    const textOf = (some) => some.map(({ type, delta }) => delta ?? `<${type}>`).join('');
    expect(textOf(events)).toMatch(/OneTwo.*ab.*<response.reasoning_summary_text.done>/);
    for (const [at, { sequence_number }] of events.slice(0, -1).entries()) {
      const rest = await responses.retrieve(events[0].response.id, {
        stream: true,
        starting_after: sequence_number,
      });
      expect(textOf(await Array.fromAsync(rest))).toBe(textOf(events.slice(at + 1)));
    }
  });
});
