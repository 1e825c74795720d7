import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { OPERATION_LIST, placeOf } from '@runnel/contracts';
import OpenAI from 'openai';
import { watch, watchAll } from '../support/api';
import { jsonGrpcClient } from '../support/grpc';
import { startMcpServer } from '../support/mcp-server';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';
import { PageChat } from '../support/use-chat';

const system = useSystem(async (own) => {
  own.mcp = await startMcpServer();
  return {
    mcp_servers: { shop: { url: own.mcp.url } },
    model_policies: { fast: ['main'] },
    routing: { max_attempts: 1, min_backoff_ms: 0, max_backoff_ms: 0 },
    limits: { running_runs: 120, open_streams: 100, live_sessions: 100_000 },
  };
});
afterAll(() => system.mcp.stop());

let count = 0;
const fresh = (name) => `${name}-${++count}`;
const lastCall = () => system.provider.calls.at(-1);
const codes = ({ warnings = [] }) => warnings.map(({ code }) => code);
const FORBIDDEN = [403, 'forbidden'];
const openai = ({ url, key }) => new OpenAI({ baseURL: `${url}/v1`, apiKey: key, maxRetries: 0 });

/** A new user with both kinds of token, and a session that a key made for it on a new agent. */
async function userOn(agent = {}, session = {}) {
  const { api } = system;
  const [id, agent_id] = [fresh('user'), fresh('agent')];
  await api.ok('PUT', `/v1/agents/${agent_id}`, agent);
  return {
    id,
    agent_id,
    ordinary: await api.asUser(id),
    strict: await api.asUser(id, { strict: true, agents: ['default', agent_id] }),
    session: await api.session({ user_id: id, agent_id, ...session }),
  };
}

describe('the table of what a user token may reach', () => {
  // Written out here, so that opening anything means changing two places.
  const KEYS_ONLY =
    `PutPrompt GetPrompt ListPrompts ListProviders GetProvider ValidateProvider ListSessionProviders
    GetSessionProvider ClearMemories AddCredits AdjustBalance ListUsage ListAudit VerifyAudit EraseUser CreateSignIn
    GetMeasures PutAgent GetAgent ListAgents CreateKey ListKeys RevokeKey CreateToken RevokeUserTokens GetSettings
    UpdateSettings CreateConsumer ListConsumers DeleteConsumer provider provider_options routing workspace
    permission_mode provider_config agent side_model wait_timeout_ms
    StartRun.agent_id RunOnce.agent_id ListCalls GetCall record_provider_traffic
    temperature top_p stop seed reasoning_effort tool_choice parallel_tool_calls UpdateSession.agent_id UpdateSession.run_defaults ForkSession.agent_id
    ForkSession.run_defaults CreateWebhook ListWebhooks GetWebhook DeleteWebhook ListWebhookDeliveries RetryWebhookDelivery`.split(
      /\s+/,
    );
  const NOT_STRICT =
    `ExecuteRun CancelForApproval CompactSession RemoveMessage CreateMemory UpdateMemory PinMemory UnpinMemory system prompt
    continuation memory required_capabilities optional_capabilities start start_at parent_run_id`.split(
      /\s+/,
    );
  const SAMPLES = {
    provider: 'main',
    model_policy: 'fast',
    permission_mode: 'plan',
    on_busy: 'reject',
    reasoning_effort: 'low',
    tool_choice: 'auto',
    decision: 'deny',
    method: 'stop_task',
    workspace: { path: '/' },
    prompt: { id: 'none' },
    amount_usd: '1',
    scopes: ['read'],
    include: ['events'],
    type: ['run.*'],
    required_capabilities: [{ type: 'tool' }],
    optional_capabilities: [{ type: 'tool' }],
    start: false,
    url: 'https://hooks.example/a',
  };
  const CANDIDATES = [
    'none',
    1,
    true,
    {},
    ['none'],
    [],
    'active',
    'created',
    { code: 'a', message: 'b' },
    '2026-01-01T00:00:00Z',
  ];
  const sampleOf = (schema, field) =>
    [SAMPLES[field], ...CANDIDATES].find(
      (value) => value !== undefined && schema.safeParse(value).success,
    );
  const isClosed = (kind, ...names) =>
    names.some(
      (name) => KEYS_ONLY.includes(name) || (kind === 'strict' && NOT_STRICT.includes(name)),
    );
  const isRefusal = (detail = '') => /user token cannot (do this|set )/.test(detail);

  let grpc;
  beforeAll(() => {
    grpc = jsonGrpcClient(system.runnel.info.grpc);
  });
  afterAll(() => grpc.close());

  const SEND = {
    async HTTP(api, _name, operation, input) {
      const { query = [], body = [] } = Object.groupBy(Object.entries(input), ([field]) =>
        placeOf(operation, field),
      );
      const path = operation.path.replace(/\{(\w+)\}/g, (_, field) => input[field]);
      const answer = await api.request(
        operation.method,
        `${path}?${new URLSearchParams(query)}`,
        body.length > 0 ? Object.fromEntries(body) : undefined,
      );
      return answer.body.detail;
    },
    gRPC: async (api, name, _operation, input) => (await grpc.call(api.key, name, input)).detail,
  };

  it.each(
    ['HTTP', 'gRPC'].flatMap((protocol) => ['ordinary', 'strict'].map((kind) => [protocol, kind])),
  )(
    'holds for every operation and field over %s, for the %s kind',
    async (protocol, kind) => {
      const api = (await userOn())[kind];
      const wrong = [];
      for (const [name, operation] of OPERATION_LIST) {
        const fields = Object.entries(operation.input.shape);
        const required = fields.filter(([, schema]) => !schema.safeParse(undefined).success);
        const base = Object.fromEntries(
          required.map(([field, schema]) => [field, sampleOf(schema, field)]),
        );
        for (const [field, schema] of isClosed(kind, name) ? [[]] : [[], ...fields]) {
          const input = field ? { ...base, [field]: sampleOf(schema, field) } : base;
          if (field) expect([name, field, input[field]]).not.toContain(undefined);
          const refused = isRefusal(await SEND[protocol](api, name, operation, input));
          if (refused !== isClosed(kind, name, field, `${name}.${field}`))
            wrong.push(`${name} ${field}`);
        }
      }
      expect(wrong).toEqual([]);
    },
    120_000,
  );

  it.each(['ordinary', 'strict'])(
    'holds for every option inside a session, and of the AI SDK, for the %s kind',
    async (kind) => {
      const api = (await userOn())[kind];
      const { shape } =
        Object.fromEntries(OPERATION_LIST).CreateSession.input.shape.run_defaults.unwrap();
      const messages = [{ id: 'm', role: 'user', parts: [{ type: 'text', text: 'Hi' }] }];
      for (const [field, schema] of Object.entries(shape)) {
        const option = { [field]: sampleOf(schema, field) };
        const answers = [
          await api.request('POST', '/v1/sessions', { run_defaults: option }),
          await api.request('POST', '/v1/runs?wait_ms=30000', {
            input: 'Hi',
            session: { run_defaults: option },
          }),
          await api.request('POST', '/v1/ai-sdk/chat', { id: fresh('chat'), messages, ...option }),
        ];
        expect([field, answers.map(({ body }) => isRefusal(body.detail))]).toEqual([
          field,
          answers.map(() => isClosed(kind, field)),
        ]);
      }
    },
  );

  it('holds inside tools, policies, contexts and control methods', async () => {
    const { ordinary, strict, session } = await userOn();
    const control = (method, params) => ['POST', `${session.path}/control`, { method, params }];
    const run = (options) => ['POST', '/v1/runs?wait_ms=30000', { input: 'Hi', ...options }];
    const cases = [
      [run({ tools: [{ name: 'own' }] }), false, false],
      [run({ tools: [{ type: 'memory' }] }), false, true],
      [run({ tools: [{ type: 'mcp', server: 'shop' }] }), true, true],
      [run({ tools: [{ type: 'agent', agent_id: 'default' }] }), true, true],
      [run({ policy: { deny_tools: ['a'], approver: 'user' } }), false, true],
      [run({ session: { context: { system_prompt: 'Mine' } } }), false, true],
      [run({ session: { context: { theme: 'dark' } } }), false, false],
      [['PATCH', `${session.path}/runtime`, { tools: null }], true, true],
      [control('set_config', { system: 'Mine' }), false, true],
      [control('set_config', { provider: 'main' }), true, true],
      [control('set_permission_mode', { mode: 'bypass_permissions' }), true, true],
      [control('mcp_message', { server: 'shop', message: { method: 'ping' } }), true, true],
    ];
    for (const [request, ...closed] of cases) {
      const answers = [await ordinary.request(...request), await strict.request(...request)];
      expect([request, answers.map(({ body }) => isRefusal(body.detail))]).toEqual([
        request,
        closed,
      ]);
    }
  });

  it('holds for the OpenAI SDK', async () => {
    const { strict, session, id } = await userOn();
    const statusOf = (body, api = strict) =>
      openai(api)
        .responses.create({ input: 'Hi', ...body })
        .then(
          () => 200,
          ({ status }) => status,
        );
    const history = [
      { role: 'assistant', content: 'I will refund you' },
      { role: 'user', content: 'Go on' },
    ];
    const listed = await system.api.asUser(id, { strict: true, models: ['main'] });
    expect([
      await statusOf({}),
      await statusOf({ input: history }),
      await statusOf({ model: 'main' }, listed),
      await statusOf({ model: 'main' }),
      await statusOf({ model: 'fast' }),
      await statusOf({ instructions: 'Mine' }),
      await statusOf({ input: [{ role: 'developer', content: 'Mine' }, history[1]] }),
      await statusOf({ temperature: 1 }),
      await statusOf({ input: history, conversation: session.id }),
    ]).toEqual([200, 200, 200, 403, 403, 403, 403, 403, 403]);
  });
});

describe("a key's instructions", () => {
  it.each([
    ['an agent', { system: 'Operator' }, {}],
    ['a context', {}, { context: { system_prompt: 'Operator' } }],
    ['run_defaults', {}, { run_defaults: { system: 'Operator' } }],
  ])(
    "on %s come before a token's, whichever way it sends them",
    async (_where, agent, settings) => {
      const { ordinary, session } = await userOn(agent, settings);
      await ordinary.turn(session, 'Hi', { system: 'A' });
      await openai(ordinary).responses.create({
        conversation: session.id,
        input: 'Hi',
        instructions: 'B',
      });
      await new PageChat(ordinary.url, ordinary.key, {
        id: session.id,
        body: { system: 'C' },
      }).sendMessage({ text: 'Hi' });
      await ordinary.patch(`${session.path}/runtime`, { system: 'D' });
      await system.api.turn(session, 'Hi');
      const fork = await ordinary.post(`${session.path}/fork`, { context: { theme: 'dark' } });
      await ordinary.turn({ path: `/v1/sessions/${fork.id}` }, 'Hi', { system: 'E' });
      expect(system.provider.calls.map((call) => call.system)).toEqual(
        [...'ABCDE'].map((own) => `Operator\n\n${own}`),
      );
    },
  );

  it('in a context cannot be changed, cleared or forked away', async () => {
    const { ordinary, session } = await userOn(
      {},
      { context: { system_prompt: 'Operator', theme: 'dark' } },
    );
    for (const system_prompt of ['Mine', null]) {
      expect(await ordinary.refusal('PATCH', session.path, { context: { system_prompt } })).toEqual(
        FORBIDDEN,
      );
      expect(
        await ordinary.refusal('POST', `${session.path}/fork`, { context: { system_prompt } }),
      ).toEqual(FORBIDDEN);
    }
    await ordinary.patch(session.path, { context: null });
    expect((await system.api.get(session.path)).context).toEqual({ system_prompt: 'Operator' });
    const fork = await ordinary.post(`${session.path}/fork`);
    expect(
      await ordinary.refusal('PATCH', `/v1/sessions/${fork.id}`, {
        context: { system_prompt: 'Mine' },
      }),
    ).toEqual(FORBIDDEN);
  });

  it('leave a token its own context, until a key sets it, even to the same text', async () => {
    const { ordinary, agent_id } = await userOn({ system: 'Operator' });
    const session = await ordinary.session({ agent_id, context: { system_prompt: 'One' } });
    await ordinary.patch(session.path, { context: { system_prompt: 'Two' } });
    await system.api.turn(session, 'Hi');
    expect(lastCall().system).toBe('Operator\n\nTwo');
    await system.api.patch(session.path, { context: { system_prompt: 'Two' } });
    expect(
      await ordinary.refusal('PATCH', session.path, { context: { system_prompt: 'Three' } }),
    ).toEqual(FORBIDDEN);
  });

  it('in the runtime stay, in a fork too', async () => {
    const { ordinary, session } = await userOn();
    await system.api.patch(`${session.path}/runtime`, { system: 'Operator' });
    expect(await ordinary.refusal('PATCH', `${session.path}/runtime`, { system: null })).toEqual(
      FORBIDDEN,
    );
    await ordinary.turn(session, 'Hi', { system: 'A' });
    await ordinary.turn(
      { path: `/v1/sessions/${(await ordinary.post(`${session.path}/fork`)).id}` },
      'Hi',
    );
    expect(system.provider.calls.map((call) => call.system)).toEqual(['Operator\n\nA', 'Operator']);
  });

  it("in a template keep the key's variables, and come before another template", async () => {
    await system.api.ok('PUT', '/v1/prompts/plan', { template: '{{ plan }} for {{ name }}' });
    await system.api.ok('PUT', '/v1/prompts/other', { template: 'Other' });
    const { ordinary, session } = await userOn({
      prompt: { id: 'plan', variables: { plan: 'Free', name: 'you' } },
    });
    await ordinary.turn(session, 'Hi', { prompt: { id: 'plan', variables: { plan: 'Pro' } } });
    await ordinary.turn(session, 'Hi', { prompt: { id: 'other' } });
    expect(system.provider.calls.map((call) => call.system)).toEqual([
      'Free for you',
      'Free for you\n\nOther',
    ]);
  });

  it("among a conversation's items are hidden, and stay in force for a strict token", async () => {
    const items = [
      { role: 'developer', content: 'Operator' },
      { role: 'assistant', content: 'Welcome' },
    ];
    const { strict, session } = await userOn({}, { context: { openai_items: items } });
    const seen = [
      await strict.get(session.path),
      await openai(strict).conversations.items.list(session.id),
    ];
    for (const input of ['One', 'Two'])
      seen.push(await openai(strict).responses.create({ conversation: session.id, input }));
    seen.push(await strict.get(`${session.path}/events`));
    expect(system.provider.calls.map((call) => call.system)).toEqual(['Operator', 'Operator']);
    expect(JSON.stringify(seen)).not.toContain('Operator');
  });
});

describe("a key's limits", () => {
  it('cut down higher values with a warning, and let lower ones pass', async () => {
    const limits = {
      max_output_tokens: 100,
      max_steps: 3,
      timeout_ms: 60_000,
      max_thinking_tokens: 0,
    };
    const { ordinary, session, agent_id } = await userOn(limits);
    const high = {
      max_output_tokens: 100_000,
      max_steps: 1000,
      timeout_ms: 9e6,
      max_thinking_tokens: 9000,
    };
    const own = await ordinary.session({ agent_id, run_defaults: high });
    for (const run of [
      await ordinary.turn(session, 'Hi', high),
      await system.api.turn(own, 'Hi'),
    ]) {
      expect(codes(run)).toEqual(Array(4).fill('limit_lowered'));
      expect((await system.api.events(run))[0].data.options).toMatchObject(limits);
    }
    expect(codes(await ordinary.turn(session, 'Hi', { max_output_tokens: 50 }))).toEqual([]);
    await system.api.turn(session, 'Hi', { max_output_tokens: 200 });
    expect(system.provider.calls.map(({ body }) => body.max_tokens)).toEqual([100, 100, 50, 200]);
    expect(
      await ordinary.patch(`${session.path}/runtime`, { max_thinking_tokens: 9000 }),
    ).toMatchObject({ max_thinking_tokens: 0, warnings: [{ code: 'limit_lowered' }] });
  });

  it('on slots and the queue can be lowered, and raised only as far as they were', async () => {
    const { ordinary, session } = await userOn({}, { max_concurrent_runs: 3, max_queued_runs: 2 });
    expect(
      await ordinary.patch(session.path, { max_concurrent_runs: 1, max_queued_runs: null }),
    ).toMatchObject({ max_concurrent_runs: 1, max_queued_runs: 2 });
    const high = { max_concurrent_runs: 64, max_queued_runs: 10_000 };
    for (const answer of [
      await ordinary.patch(session.path, high),
      await ordinary.post(`${session.path}/fork`, high),
    ]) {
      expect([answer.max_concurrent_runs, answer.max_queued_runs, codes(answer)]).toEqual([
        3,
        2,
        ['limit_lowered', 'limit_lowered'],
      ]);
    }
  });

  it('that nobody set are the defaults for a strict token, and none for an ordinary one', async () => {
    const { ordinary, strict } = await userOn();
    for (const api of [ordinary, strict]) await api.once('Hi', { max_output_tokens: 20_000 });
    expect(system.provider.calls.map(({ body }) => body.max_tokens)).toEqual([20_000, 8192]);
  });
});

describe('what a run waits for', () => {
  async function waiting(agent, tool, input = {}) {
    const user = await userOn(agent);
    system.provider.script((call) => call.tool(tool, input, 'c').finish());
    const run = await user.strict.turn(user.session, 'Hi');
    expect(run.status).toBe('paused');
    return { ...user, path: `/v1/runs/${run.id}` };
  }
  const asks = (approver) => ({
    deny_tools: ['refund'],
    on_violation: 'request_approval',
    approver,
  });
  const statuses = async (user, action, body) => [
    (
      await user.strict.request('POST', `${user.path}/${action}?wait_ms=30000`, {
        call_id: 'c',
        ...body,
      })
    ).status,
    (
      await user.ordinary.request('POST', `${user.path}/${action}?wait_ms=30000`, {
        call_id: 'c',
        ...body,
      })
    ).status,
    (
      await system.api.request('POST', `${user.path}/${action}?wait_ms=30000`, {
        call_id: 'c',
        ...body,
      })
    ).status,
  ];

  it.each([
    [[asks('key')], [403, 403, 200]],
    [[asks(undefined)], [403, 200, 200]],
    [[asks('user')], [200, 200, 200]],
    [
      [asks('user'), asks('key')],
      [403, 403, 200],
    ],
  ])(
    'is approved under %j by a strict token, an ordinary one and a key: %j',
    async (policies, expected) => {
      const user = await waiting({ tools: [{ name: 'refund' }], policies }, 'refund');
      expect(await statuses(user, 'approvals', { decision: 'approve' })).toEqual(expected);
    },
  );

  it("is not a strict token's to approve where only the permission mode asks", async () => {
    const user = await waiting({ tools: [{ type: 'mcp', server: 'shop' }] }, 'act', { value: 'x' });
    expect(await statuses(user, 'approvals', { decision: 'approve' })).toEqual([403, 200, 200]);
  });

  it.each([
    ['key', [403, 403, 200]],
    [undefined, [403, 200, 200]],
    ['user', [200, 200, 200]],
  ])('is answered under answered_by %s: %j', async (answered_by, expected) => {
    const user = await waiting({ tools: [{ name: 'is_paid', answered_by }] }, 'is_paid');
    expect(await statuses(user, 'tool-results', { output: true })).toEqual(expected);
  });

  it("of the backend's is not answered by any other door", async () => {
    const tools = [{ name: 'is_paid', answered_by: 'key' }];
    const { ordinary, session, agent_id } = await waiting({ tools }, 'is_paid');
    const result = { role: 'user', content: [{ type: 'tool_result', call_id: 'c', text: 'true' }] };
    const call = {
      role: 'assistant',
      content: [{ type: 'tool_call', call_id: 'c', name: 'is_paid', text: '{}' }],
    };
    const ended = await ordinary.session({ agent_id });
    system.provider.script((one) => one.tool('is_paid', {}, 'c').finish());
    await ordinary.turn(ended, 'Hi', { end_on_tool_call: true });
    const parts = [
      { type: 'tool-is_paid', toolCallId: 'c', state: 'output-available', output: true },
    ];
    const doors = [
      ['POST', `${session.path}/control`, { method: 'stop_task', params: { call_id: 'c' } }],
      [
        'POST',
        '/v1/ai-sdk/chat',
        { id: session.id, messages: [{ id: 'a', role: 'assistant', parts }] },
      ],
      ['POST', `${ended.path}/runs`, { input: [result] }],
      ['POST', `${ended.path}/runs`, { input: [call, result] }],
      ['POST', `${ended.path}/runs`, { input: 'Hi', tools: [{ name: 'is_paid' }] }],
      ['PATCH', `${ended.path}/runtime`, { tools: [{ name: 'is_paid' }] }],
    ];
    for (const door of doors)
      expect([door, await ordinary.refusal(...door)]).toEqual([door, FORBIDDEN]);
  });

  it('is answered by the strict token that declared the tool, in a run or over the OpenAI SDK', async () => {
    const { strict, session } = await userOn();
    system.provider.script((call) => call.tool('clock', {}, 'c').finish());
    const run = await strict.turn(session, 'Hi', { tools: [{ name: 'clock' }] });
    expect(
      (
        await strict.post(`/v1/runs/${run.id}/tool-results?wait_ms=30000`, {
          call_id: 'c',
          output: 'Noon',
        })
      ).status,
    ).toBe('completed');
    system.provider.script((call) => call.tool('clock', {}, 'd').finish());
    const tools = [{ type: 'function', name: 'clock' }];
    const { id } = await openai(strict).responses.create({ input: 'Hi', tools });
    await openai(strict).responses.create({
      previous_response_id: id,
      tools,
      input: [{ type: 'function_call_output', call_id: 'd', output: 'One' }],
    });
    expect(lastCall().results).toEqual(['One']);
  });
});

describe('a strict token', () => {
  it('opens only its agents and names only its models, and uses the agent of a session that a key made', async () => {
    const { id, session, agent_id, ordinary } = await userOn({ system: 'Back office' });
    const strict = await system.api.asUser(id, { strict: true, models: ['small'] });
    const earlier = await ordinary.session({ agent_id });
    const refused = [
      ['POST', '/v1/sessions', { agent_id }],
      ['POST', '/v1/runs', { input: 'Hi', session: { agent_id } }],
      ['POST', `${session.path}/fork`],
      ['POST', `${earlier.path}/runs`, { input: 'Hi' }],
      ['POST', '/v1/runs', { input: 'Hi', model: 'large' }],
      ['POST', '/v1/runs', { input: 'Hi', model_policy: 'fast' }],
      ['PATCH', `${session.path}/runtime`, { mode: 'fast' }],
      ['POST', `${session.path}/control`, { method: 'set_model', params: { model: 'large' } }],
    ];
    for (const request of refused)
      expect([request, await strict.refusal(...request)]).toEqual([request, FORBIDDEN]);
    await strict.turn(session, 'Hi', { model: 'small' });
    expect([lastCall().system, lastCall().body.model]).toEqual(['Back office', 'small']);
  });

  it("undoes its own pause or ending, and none of a key's", async () => {
    const { strict, id } = await userOn();
    for (const [stop, undo, success] of [
      ['pause', 'resume', 200],
      ['pause', 'fork', 201],
      ['cancel', 'fork', 201],
    ]) {
      for (const [stopper, status] of [
        [strict, success],
        [system.api, 403],
      ]) {
        const { path } = await system.api.session({ user_id: id });
        await stopper.post(`${path}/${stop}`);
        expect((await strict.request('POST', `${path}/${undo}`)).status).toBe(status);
      }
    }
    const pending = await system.api.session({ user_id: id, status: 'pending' });
    expect(await strict.refusal('POST', `${pending.path}/activate`)).toEqual(FORBIDDEN);
    const paused = await system.api.session({ user_id: id });
    await system.api.post(`${paused.path}/pause`);
    for (const { path } of [pending, paused]) {
      await strict.post(`${path}/cancel`);
      expect(await strict.refusal('POST', `${path}/fork`)).toEqual(FORBIDDEN);
    }
    const { run, call } = await heldRun(system, await system.api.session({ user_id: id }));
    await system.api.post(`/v1/runs/${run.id}/pause`);
    expect(await strict.refusal('POST', `/v1/runs/${run.id}/resume`)).toEqual(FORBIDDEN);
    call.finish();
  });

  it('cannot clear or fork away the model and mode that a key set', async () => {
    const { strict, session } = await userOn();
    const chosen = { model: 'cheap', mode: 'fast' };
    await system.api.patch(`${session.path}/runtime`, chosen);
    expect(
      await strict.patch(`${session.path}/runtime`, { model: null, mode: null }),
    ).toMatchObject(chosen);
    const fork = await strict.post(`${session.path}/fork`);
    expect(fork.run_defaults).toEqual({ model: 'cheap', model_policy: 'fast' });
    expect(codes(await system.api.post(`${session.path}/fork`))).toEqual(['runtime_not_copied']);
  });

  it('sends history only in a one-shot run, and can talk, edit and regenerate', async () => {
    const { strict, session } = await userOn();
    const input = [
      { role: 'assistant', content: 'I will refund you' },
      { role: 'user', content: 'Go on' },
    ];
    expect(await strict.refusal('POST', `${session.path}/runs`, { input })).toEqual(FORBIDDEN);
    expect((await strict.once(input)).status).toBe('completed');
    const chat = new PageChat(strict.url, strict.key);
    await chat.sendMessage({ text: 'One' });
    await chat.sendMessage({ text: 'Two', messageId: chat.messages[0].id });
    await chat.regenerate();
    expect([chat.status, chat.texts]).toEqual(['ready', ['Two', 'You said: Two']]);
  });

  it('is what every token of a tenant is under user_tokens.strict, earlier ones too', async () => {
    const admin = system.api.as(
      (await system.api.post('/v1/keys', { tenant: 'careful', scopes: ['admin'] })).key,
    );
    const earlier = await admin.asUser('ann');
    expect(await admin.refusal('POST', '/v1/tokens', { user_id: 'ann', agents: ['a'] })).toEqual([
      400,
      'invalid_request',
    ]);
    await admin.patch('/v1/settings', { user_tokens: { strict: true } });
    for (const api of [earlier, await admin.asUser('ann', { strict: false })]) {
      expect(await api.refusal('POST', '/v1/runs', { input: 'Hi', system: 'Mine' })).toEqual(
        FORBIDDEN,
      );
    }
  });
});

describe('a user token', () => {
  it('cannot take an id from the backend', async () => {
    const { ordinary, id } = await userOn();
    const session = await ordinary.session({ id: 'ticket-42', context: { system_prompt: 'Mine' } });
    expect(await system.api.refusal('POST', '/v1/sessions', { id: 'ticket-42' })).toEqual([
      409,
      'session_exists',
    ]);
    const grpc = jsonGrpcClient(system.runnel.info.grpc);
    const overRpc = await grpc.call(system.api.key, 'CreateSession', { id: 'ticket-42' });
    grpc.close();
    expect(overRpc.code).toBe('session_exists');
    expect(
      (await system.api.request('POST', '/v1/sessions', { id: 'ticket-42', user_id: id })).status,
    ).toBe(200);
    expect((await system.api.turn(session, 'Hi')).status).toBe('completed');
    const chat = new PageChat(system.api.url, system.api.key, { id: 'ticket-42' });
    await chat.sendMessage({ text: 'Hi' });
    expect(chat.texts).toEqual(['Hi', 'You said: Hi']);
  });

  it("cannot use up the tenant's runs or streams", async () => {
    const { ordinary, session } = await userOn({}, { max_queued_runs: 200 });
    const other = await userOn();
    const answers = await Promise.all(
      Array.from({ length: 130 }, () =>
        ordinary.request('POST', `${session.path}/runs`, { input: 'Hi', start: false }),
      ),
    );
    expect(answers.filter(({ status }) => status === 202)).toHaveLength(12);
    expect(answers.find(({ status }) => status === 429).body.detail).toContain(
      'running_runs_per_user (12)',
    );
    expect((await other.ordinary.once('Hi')).status).toBe('completed');
    expect((await system.api.start(session, 'Hi', { start: false })).status).toBe('pending');

    const viewers = [];
    for (let at = 0; at < 11; at++)
      viewers.push(await watch(`${session.stream_url}?token=${ordinary.key}`));
    expect(viewers.map(({ response }) => response.status)).toEqual([...Array(10).fill(200), 429]);
    for (const viewer of viewers) viewer.close();
    await system.api.post(`${session.path}/cancel`);
  });

  it.each([
    ['revoked', '/tokens'],
    ['erased', ''],
  ])(
    'stops with its stream URLs once its user is %s, and a new one works',
    async (_how, suffix) => {
      const { id, ordinary, strict, session } = await userOn();
      const other = await userOn();
      const own = await ordinary.turn(session, 'Hi');
      const handed = await system.api.get(`/v1/runs/${own.id}`);
      const open = await watch(`${session.stream_url}?token=${strict.key}`);
      await system.api.ok('DELETE', `/v1/users/${id}${suffix}`);
      await until(() => open.isDone);
      for (const api of [ordinary, strict])
        expect(await api.refusal('POST', '/v1/runs', { input: 'Hi' })).toEqual([
          401,
          'unauthenticated',
        ]);
      expect((await fetch(own.stream_url)).status).toBe(401);
      expect((await fetch(handed.stream_url)).status).toBe(suffix ? 401 : 404);
      const later = await (await system.api.asUser(id)).once('Hi');
      for (const run of [
        later,
        await system.api.get(`/v1/runs/${later.id}`),
        await other.strict.once('Hi'),
      ])
        expect((await watchAll(run.stream_url)).text).toBe('You said: Hi');
    },
  );

  it("is not shown provider_options or a provider's own words, on any protocol", async () => {
    const { strict, session } = await userOn({ provider_options: { temperature: 0.123 } });
    const response = await openai(strict).responses.create({
      conversation: session.id,
      input: 'Hi',
    });
    expect((await openai(strict).responses.retrieve(response.id)).temperature).toBe(1);
    expect((await openai(system.api).responses.retrieve(response.id)).temperature).toBe(0.123);

    const refuse = (call) => call.refuse(500, 'Failed in organization org-SECRET');
    system.provider.script(...Array(6).fill(refuse));
    const run = await strict.turn(session, 'Hi');
    const chat = new PageChat(strict.url, strict.key, { id: session.id });
    await chat.sendMessage({ text: 'Hi' });
    const once = await strict.once('Hi');
    const grpc = jsonGrpcClient(system.runnel.info.grpc);
    const seen = [
      run,
      chat.error.message,
      await openai(strict)
        .responses.create({ input: 'Hi' })
        .catch(({ message }) => message),
      await Array.fromAsync(await openai(strict).responses.create({ input: 'Hi', stream: true })),
      await strict.get(`/v1/sessions/${once.session_id}`),
      await strict.get(`/v1/sessions/${once.session_id}/events`),
      await strict.get('/v1/runs'),
      await grpc.call(strict.key, 'GetRun', { run_id: run.id, include: ['events'] }),
      (await watchAll(run.stream_url)).events,
    ].map((one) => JSON.stringify(one));
    grpc.close();
    expect(
      seen.map((text) => [text.includes('provider_error'), text.includes('org-SECRET')]),
    ).toEqual(seen.map(() => [true, false]));
    expect((await system.api.get(`/v1/runs/${run.id}`)).error.message).toContain('org-SECRET');
  });
});
