import { describe, expect, it } from '@jest/globals';
import { watch, watchAll } from '../support/api';
import { PROTOCOLS } from '../support/provider/mock-provider';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

const system = useSystem(({ provider }) => ({
  providers: {
    ...Object.fromEntries(
      PROTOCOLS.map((type) => [
        type,
        provider.config(type, { price: { input: 3, output: 15, cache_write: 3.75 } }),
      ]),
    ),
    unpriced: provider.config(),
    published: provider.config('anthropic', { model: 'claude-sonnet-4-5' }),
  },
  limits: { child_depth: 2 },
}));
const violations = async (run, api = system.api) =>
  (await api.events(run))
    .filter((event) => event.type === 'policy.violated')
    .map(({ data }) => [data.policy_name, data.kind, data.action]);
const maxTokens = ({ body }) => body.max_tokens ?? body.max_output_tokens;

describe.each(PROTOCOLS)('policies, on %s', (provider) => {
  it("keep an organisation's limit and a team's tool rule each with its action, whatever the run adds", async () => {
    const api = system.api.as(
      (await system.api.post('/v1/keys', { tenant: provider, scopes: ['admin'] })).key,
    );
    await api.patch('/v1/settings', {
      policies: [{ name: 'org', limits: { max_total_tokens: 300 }, on_violation: 'cancel' }],
    });
    await api.ok('PUT', '/v1/agents/team', {
      tools: [{ name: 'safe' }, { name: 'drop_table' }],
      policy: { name: 'team', deny_tools: ['drop_*'], on_violation: 'warn' },
    });
    const loosening = {
      name: 'org',
      limits: { max_total_tokens: 1e6 },
      allow_tools: ['*'],
      on_violation: 'warn',
    };
    system.provider.script(
      (call) => call.tool('drop_table').using({ input: 90, output: 10 }).finish(),
      (call) => call.text(...Array(400).fill('word ')),
    );
    const run = await api.once('Go', {
      provider,
      session: { agent_id: 'team', run_defaults: { policies: [] } },
      policies: [loosening],
    });

    expect(run).toMatchObject({
      status: 'cancelled',
      cancel_reason: 'policy',
      warnings: [{ code: 'policy_violated' }],
    });
    expect(await violations(run, api)).toEqual([
      ['team', 'deny_tools', 'warn'],
      ['org', 'max_total_tokens', 'cancel'],
    ]);
    const [first, second] = system.provider.calls;
    expect([first.toolNames, second.results]).toEqual([
      ['safe'],
      [expect.stringContaining('forbids')],
    ]);
    expect([maxTokens(first) <= 300, maxTokens(second) <= 200, await second.closed]).toEqual([
      true,
      true,
      true,
    ]);
    expect((await watchAll(run.stream_url)).text).toBe(run.output.text);
  });

  it('tell the model to call no tool once the calls are used up', async () => {
    system.provider.script((call) => call.tool('ask', {}, 'c1').finish());
    const run = await system.api.once('Go', {
      provider,
      tools: [{ name: 'ask' }],
      policy: { limits: { max_tool_calls: 1 } },
    });
    const { status } = await system.api.post(`/v1/runs/${run.id}/tool-results?wait_ms=30000`, {
      call_id: 'c1',
      output: 'ok',
    });
    expect([
      status,
      system.provider.calls.map(({ body }) => body.tool_choice?.type ?? body.tool_choice),
    ]).toEqual(['completed', [undefined, 'none']]);
  });

  it('price a run exactly, each token once', async () => {
    system.provider.script((call) =>
      call.using({ input: 3, cacheWrite: 12_304, output: 550 }).text('x').finish(),
    );
    expect((await system.api.once('Go', { provider })).cost_usd).toBe('0.054399');
  });
});

describe("a session's policy", () => {
  it('ends a run that calls a tool which it forbids, whatever the run allows', async () => {
    const session = await system.api.session({
      run_defaults: { policy: { name: 'session', allow_tools: ['safe'] } },
    });
    system.provider.script((call) => call.tool('safe').tool('risky').finish());
    const run = await system.api.turn(session, 'Go', {
      tools: [{ name: 'safe' }, { name: 'risky' }],
      policy: { allow_tools: ['*'] },
    });
    expect([system.provider.calls[0].toolNames, run.cancel_reason, await violations(run)]).toEqual([
      ['safe'],
      'policy',
      [['session', 'allow_tools', 'cancel']],
    ]);
    expect(await system.api.types(run)).not.toContain('tool.started');
  });
});

describe('a limit', () => {
  const limited = (limits, on_violation) => ({ policy: { name: 'p', limits, on_violation } });

  it('on duration fires while the provider is silent', async () => {
    const { run, call } = await heldRun(
      system,
      await system.api.session(),
      '',
      limited({ max_duration_ms: 400 }),
    );
    expect([
      (await system.api.ended(run)).cancel_reason,
      await violations(run),
      await call.closed,
    ]).toEqual(['policy', [['p', 'max_duration_ms', 'cancel']], true]);
  });

  it.each([
    ['warn', 'completed'],
    ['request_approval', 'paused'],
  ])('on duration that says %s lets the call finish, and the run is %s', async (action, status) => {
    const options = limited({ max_duration_ms: 300 }, action);
    const { run, call } = await heldRun(system, await system.api.session(), 'x', {
      tools: [{ name: 'ask' }],
      ...options,
    });
    await until(async () => (await violations(run)).length > 0);
    call.tool('nothing').finish();
    expect([(await system.api.ended(run)).status, await violations(run)]).toEqual([
      status,
      [['p', 'max_duration_ms', action]],
    ]);
  });

  it('on cost trips in mid-stream', async () => {
    const { run, call } = await heldRun(system, await system.api.session(), '', {
      provider: 'anthropic',
      ...limited({ max_cost_usd: '0.001' }),
    });
    call.text(...Array(400).fill('word '));
    expect([
      (await system.api.ended(run)).cancel_reason,
      await violations(run),
      await call.closed,
    ]).toEqual(['policy', [['p', 'max_cost_usd', 'cancel']], true]);
  });

  it('on cost is compiled into the request, and trips on what the provider reports', async () => {
    system.provider.script((call) => call.using({ output: 1000 }).text('x').finish());
    const run = await system.api.once('Go', {
      provider: 'anthropic',
      ...limited({ max_cost_usd: '0.01' }),
    });
    expect([maxTokens(system.provider.calls[0]), run.cancel_reason, run.output.text]).toEqual([
      666,
      'policy',
      'x',
    ]);
  });

  it('that is met exactly does not trip, and one that warns neither cuts nor repeats', async () => {
    expect((await system.api.once('Go', limited({ max_total_tokens: 15 }))).status).toBe(
      'completed',
    );
    system.provider.script((call) =>
      call
        .text(...Array(50).fill('word '))
        .using({ output: 50 })
        .finish(),
    );
    const run = await system.api.once('Go', limited({ max_total_tokens: 15 }, 'warn'));
    expect([run.status, maxTokens(system.provider.calls[1]), await violations(run)]).toEqual([
      'completed',
      8192,
      [['p', 'max_total_tokens', 'warn']],
    ]);
  });

  it('that the input alone passes makes no call', async () => {
    expect([
      (await system.api.once('long '.repeat(100), limited({ max_total_tokens: 20 }))).cancel_reason,
      system.provider.calls.length,
    ]).toEqual(['policy', 0]);
  });

  it.each([
    ['approve', 'completed', 2],
    ['deny', 'cancelled', 1],
  ])('that asks holds the run, and on %s it is %s', async (decision, status, calls) => {
    system.provider.script((call) => call.tool('nothing').using({ output: 500 }).finish());
    const run = await system.api.once('Go', {
      tools: [{ name: 'ask' }],
      ...limited({ max_total_tokens: 200 }, 'request_approval'),
    });
    expect(run).toMatchObject({
      status: 'paused',
      waiting_for: [{ kind: 'approval', name: 'p', input: { kind: 'max_total_tokens' } }],
    });
    const decided = await system.api.post(`/v1/runs/${run.id}/approvals?wait_ms=30000`, {
      call_id: run.waiting_for[0].call_id,
      decision,
    });
    expect([decided.status, system.provider.calls.length]).toEqual([status, calls]);
  });

  it('is refused if it is zero, or on the cost of a model with no price', async () => {
    const refusal = (more) => system.api.refusal('POST', '/v1/runs', { input: 'x', ...more });
    for (const limits of [
      { max_total_tokens: 0 },
      { max_cost_usd: '0.00' },
      { max_cost_usd: 0 },
      { max_tool_calls: 0 },
    ])
      expect(await refusal(limited(limits))).toEqual([400, 'invalid_request']);
    expect(await refusal({ provider: 'unpriced', ...limited({ max_cost_usd: 1 }) })).toEqual([
      422,
      'unknown_price',
    ]);
    expect([
      (await system.api.once('Go', { provider: 'unpriced' })).cost_usd,
      (await system.api.once('Go', { provider: 'published' })).cost_usd,
    ]).toEqual([null, '0.000105']);
  });
});

describe('child runs and prompts', () => {
  const put = (path, body) => system.api.ok('PUT', `/v1/${path}`, body);
  const delegating =
    (...names) =>
    (call) =>
      names
        .reduce((answer, name) => answer.tool(name, { input: `task for ${name}` }), call)
        .finish();
  const agentTools = (...ids) => ids.map((agent_id) => ({ type: 'agent', agent_id }));

  it("give an agent's answer to its caller, keep its messages apart, and list prompts in order", async () => {
    const { api, provider } = system;
    const [root, shared, leaf] = await Promise.all(
      ['root', 'shared', 'leaf'].map((id) =>
        put(`prompts/${id}`, { template: `You are ${id}, for {{ who }}.` }),
      ),
    );
    const prompt = (id) => ({ id, variables: { who: '<b>{{ x }}</b>' } });
    await put('agents/leaf', { prompt: prompt('leaf') });
    await put('agents/left', { prompt: prompt('shared'), tools: agentTools('leaf') });
    await put('agents/right', { prompt: prompt('shared'), description: 'The right one.' });
    const byInput = (call) => {
      if (call.results.length > 0) return call.text(`got ${call.results.join(' & ')}`).finish();
      const delegates = { Go: delegating('left', 'right'), 'task for left': delegating('leaf') }[
        call.input
      ];
      return delegates ? delegates(call) : call.text(call.system).finish();
    };
    provider.script(...Array(6).fill(byInput));
    const session = await api.session();
    const run = await api.turn(session, 'Go', {
      system: 'First.',
      prompt: prompt('root'),
      tools: agentTools('left', 'right'),
    });

    expect(run.output.text).toBe(
      'got got You are leaf, for <b>{{ x }}</b>. & You are shared, for <b>{{ x }}</b>.',
    );
    expect(provider.calls[0].system).toBe('First.\n\nYou are root, for <b>{{ x }}</b>.');
    expect(
      provider.calls.filter((call) => call.input !== 'Go').every((call) => call.turns.length === 1),
    ).toBe(true);
    expect((await api.transcript(session)).map(([role]) => role)).toEqual([
      'user',
      'assistant',
      'tool',
      'assistant',
    ]);
    expect((await api.get(`/v1/runs/${run.id}/prompt-refs`)).data).toEqual(
      [root, shared, leaf].map(({ id, version }) => ({ id, version })),
    );
    expect((await api.get('/v1/runs?limit=4')).data.at(-1)).toMatchObject({
      id: run.id,
      child_run_ids: run.child_run_ids,
      prompt_refs: [{ id: 'root' }],
    });
    expect((await api.types(run)).filter((type) => type === 'prompt.rendered')).toHaveLength(1);
  });

  it('end with their ancestor, make no further call, and never show an id without its run', async () => {
    const { api, provider } = system;
    await put('agents/deep', { tools: agentTools('deep') });
    provider.script(delegating('deep'), delegating('deep'), (call) => call.text('At the bottom'));
    const session = await api.session({ agent_id: 'deep' });
    const root = await api.start(session, 'Go');
    const treeOf = async (id) => {
      const run = await api.get(`/v1/runs/${id}`);
      return [run, ...(await Promise.all(run.child_run_ids.map(treeOf))).flat()];
    };
    await until(async () => (await treeOf(root.id)).length === 3 && provider.calls.length === 3);
    await api.post(`/v1/runs/${root.id}/cancel`);
    expect((await treeOf(root.id)).map((run) => run.cancel_reason)).toEqual([
      'user',
      'parent',
      'parent',
    ]);
    await provider.calls[2].closed;
    expect([(await api.turn(session, 'After')).status, provider.calls.length]).toEqual([
      'completed',
      4,
    ]);

    const known = new Set();
    for (const event of (await api.get(`${session.path}/events`)).data) {
      if (event.type === 'run.requested') known.add(event.run_id);
      expect(
        (JSON.stringify(event).match(/"run_[\w-]{20,}/g) ?? []).filter(
          (id) => !known.has(id.slice(1)),
        ),
      ).toEqual([]);
    }
  });

  it("are capped in depth, and spend their ancestors' budget", async () => {
    const { api, provider } = system;
    provider.script(...Array(3).fill(delegating('deep')));
    await api.once('Go', { session: { agent_id: 'deep' } });
    expect(provider.calls[3].results).toEqual([expect.stringContaining('limits.child_depth')]);

    provider.script(delegating('deep'), (call) =>
      call.text('Costly').using({ output: 900 }).finish(),
    );
    const run = await api.once('Go', {
      session: { agent_id: 'deep' },
      policy: { limits: { max_total_tokens: 900 } },
    });
    expect([run.cancel_reason, run.usage.output_tokens, provider.calls.length]).toEqual([
      'policy',
      5,
      8,
    ]);
  });

  it('pause their parent while they wait for a person', async () => {
    const { api, provider } = system;
    await put('agents/asker', { tools: [{ name: 'ask' }] });
    provider.script(delegating('asker'), (call) => call.tool('ask', {}, 'q').finish());
    const parent = await api.once('Go', { tools: agentTools('asker') });
    expect(parent).toMatchObject({
      status: 'paused',
      waiting_for: [{ kind: 'child_run', run_id: parent.child_run_ids[0] }],
    });
    await api.post(`/v1/runs/${parent.child_run_ids[0]}/tool-results`, {
      call_id: 'q',
      output: 'yes',
    });
    expect((await api.ended(parent)).status).toBe('completed');
  });

  it("can be linked by their caller, once, and only within the parent's session", async () => {
    const { api } = system;
    const [session, other] = [await api.session(), await api.session()];
    const { run: parent, call } = await heldRun(system, session);
    const link = () =>
      api.post(
        `${session.path}/runs?wait_ms=30000`,
        { input: 'Aside', parent_run_id: parent.id },
        { 'idempotency-key': 'link' },
      );
    const [child] = [await link(), await link()];
    expect([
      child.status,
      child.parent_run_id,
      (await api.get(`/v1/runs/${parent.id}`)).child_run_ids,
    ]).toEqual(['completed', parent.id, [child.id]]);
    expect(
      await api.refusal('POST', `${other.path}/runs`, { input: 'x', parent_run_id: parent.id }),
    ).toEqual([422, 'run_session_mismatch']);
    expect(
      await api.refusal('POST', `${session.path}/runs`, { input: 'x', parent_run_id: 'nothing' }),
    ).toEqual([404, 'run_not_found']);
    call.finish();
    await api.ended(parent);
    await api.turn(session, 'Next');
    expect(
      JSON.stringify([await api.transcript(session), system.provider.calls.at(-1).turns]),
    ).not.toContain('Aside');
  });

  it('version a prompt by its hash, and refuse what cannot be rendered', async () => {
    const { api } = system;
    const [one, two, again] = [
      await put('prompts/p', { template: 'One' }),
      await put('prompts/p', { template: 'Two {{ name }}' }),
      await put('prompts/q', { template: 'One' }),
    ];
    expect([again.version, (await api.get('/v1/prompts/p')).version]).toEqual([
      one.version,
      two.version,
    ]);
    await api.once('Go', { prompt: { id: 'p', version: one.version } });
    expect(system.provider.calls[0].system).toBe('One');
    await put('prompts/file', { template: '{% include "package.json" %}' });
    await put('prompts/endless', { template: '{% for i in (1..999999999) %}x{% endfor %}' });
    const refusals = await Promise.all(
      ['p', 'none', 'file', 'endless'].map((id) =>
        api.refusal('POST', '/v1/runs', { input: 'x', prompt: { id } }),
      ),
    );
    expect(refusals).toEqual([
      [422, 'missing_variable'],
      [404, 'prompt_not_found'],
      [400, 'invalid_request'],
      [400, 'invalid_request'],
    ]);
    expect(await api.refusal('PUT', '/v1/prompts/bad', { template: '{% if %}' })).toEqual([
      400,
      'invalid_request',
    ]);
  });

  it('list each version of a prompt once, and take an earlier template back as the newest', async () => {
    const { api } = system;
    const versions = [];
    for (const template of ['One', 'Two', 'One'])
      versions.push((await put('prompts/r', { template })).version);
    const session = await api.session();
    const parent = await api.turn(session, 'Go', { prompt: { id: 'r' } });
    for (const version of versions)
      await api.turn(session, 'Aside', { parent_run_id: parent.id, prompt: { id: 'r', version } });
    expect((await api.get(`/v1/runs/${parent.id}/prompt-refs`)).data).toEqual(
      versions.slice(0, 2).map((version) => ({ id: 'r', version })),
    );
  });

  it("are instructions that a browser's token never sees", async () => {
    const { api } = system;
    const session = await api.session({
      user_id: 'u',
      context: { system_prompt: 'hidden' },
      run_defaults: { provider_options: { metadata: { user_id: 'hidden' } } },
    });
    await api.patch(`${session.path}/runtime`, { system: 'hidden' });
    const run = await api.turn(session, 'Hi', {
      prompt: { id: 'p', variables: { name: 'hidden' } },
    });
    const user = api.as((await api.post('/v1/tokens', { user_id: 'u' })).token);
    const viewer = await watch(`${session.stream_url}?token=${user.key}`);
    await viewer.gets('run.completed');
    viewer.close();
    const paths = [
      session.path,
      `${session.path}/events`,
      `${session.path}/runtime`,
      `/v1/runs/${run.id}?include=events`,
      '/v1/sessions?user_id=u',
    ];
    expect(
      JSON.stringify([
        viewer.events,
        (await watchAll(run.stream_url)).events,
        await Promise.all(paths.map(user.get)),
      ]),
    ).not.toContain('hidden');
    for (const path of paths) expect(JSON.stringify(await api.get(path))).toContain('hidden');
  });
});
