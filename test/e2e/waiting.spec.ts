import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, describe, expect, it } from '@jest/globals';
import { watchAll } from '../support/api';
import { scratchFolder } from '../support/runnel';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

const root = scratchFolder();
const system = useSystem(({ provider }) => ({
  providers: {
    main: provider.config('openai-chat', { price: { input: 3, output: 15 } }),
    able: provider.config('openai', {
      capabilities: [{ type: 'code_execution' }],
      price: { input: 3, output: 15 },
    }),
  },
  routing: { min_backoff_ms: 0 },
  workspaces: { roots: [root] },
}));
afterAll(() => rmSync(root, { recursive: true }));
afterEach(() => {
  system.provider.answer = (call) => call.text('You said: ', call.input).finish();
});

const ASKS = {
  tools: [{ name: 'pay' }],
  policy: { deny_tools: ['pay'], on_violation: 'request_approval' },
};
const STEER = { on_busy: 'steer' };
const codes = (run) => run.warnings.map(({ code }) => code);
const last = () => system.provider.calls.at(-1);
const completed = (run) =>
  until(async () => {
    const now = await system.api.get(`/v1/runs/${run.id}`);
    return now.ended_at && now;
  });

function workspace(name) {
  mkdirSync(join(root, name));
  return { workspace: { path: join(root, name) }, tools: [{ type: 'workspace' }] };
}

describe('waiting', () => {
  it('a pending run names the runs ahead of it, in every view', async () => {
    const { api, provider } = system;
    const session = await api.session();
    provider.script((call) => call.tool('pay').finish());
    const first = await api.turn(session, 'Pay', ASKS);
    const [second, third] = [await api.start(session, 'Two'), await api.start(session, 'Three')];
    const expected = [[], [first.id], [first.id, second.id]];
    const ahead = (runs) => runs.map(({ blocked_by }) => blocked_by);
    expect(ahead([first, second, await api.get(`/v1/runs/${third.id}`)])).toEqual(expected);
    expect(ahead((await api.get(`${session.path}/runs`)).data)).toEqual(expected);
    expect(ahead((await api.get('/v1/runs?limit=3')).data.reverse())).toEqual(expected);
    await api.post(`/v1/runs/${first.id}/cancel`);
    expect(await api.ended(third)).toMatchObject({ status: 'completed', blocked_by: [] });
  });

  it.each([
    ['an approval is denied', ASKS, 'approval.denied'],
    ['a tool result is an error', { tools: ASKS.tools }, 'tool.failed'],
  ])('after wait_timeout_ms %s, and the queue moves', async (_what, options, type) => {
    const { api, provider } = system;
    const session = await api.session();
    provider.script((call) => call.tool('pay').finish());
    const run = await api.start(session, 'Pay', { ...options, wait_timeout_ms: 300 });
    expect((await api.turn(session, 'Next')).status).toBe('completed');
    const events = await api.events(run);
    const timeOf = (wanted) => Date.parse(events.find((event) => event.type === wanted).time);
    expect(timeOf(type) - timeOf('wait.started')).toBeGreaterThanOrEqual(300);
    expect(last().results).toEqual([
      expect.stringContaining('Nobody answered within wait_timeout_ms'),
    ]);
  });

  it('an answered wait does not end the one after it, and a time-out survives a crash', async () => {
    const { provider, runnel } = system;
    provider.script((call) => call.tool('pay', {}, 'c').finish());
    const run = await system.api.turn(await system.api.session(), 'Pay', {
      ...ASKS,
      wait_timeout_ms: 4000,
    });
    await system.api.post(`/v1/runs/${run.id}/approvals?wait_ms=30000`, {
      call_id: 'c',
      decision: 'approve',
    });
    await runnel.killAll();
    await runnel.start();
    expect((await completed(run)).status).toBe('completed');
    const events = await system.api.events(run);
    const timeOf = (wanted) => Date.parse(events.findLast((event) => event.type === wanted).time);
    expect(timeOf('tool.failed') - timeOf('wait.started')).toBeGreaterThanOrEqual(4000);
  }, 120_000);

  it("a wait for a workspace is not counted in a run's time-out", async () => {
    const { api, provider } = system;
    const options = workspace('shared');
    const { call } = await heldRun(system, await api.session(), 'Busy', options);
    const second = await api.post('/v1/runs', { input: 'Second', ...options, timeout_ms: 1200 });
    const { time } = await until(async () =>
      (await api.events(second)).find(({ type }) => type === 'workspace.awaited'),
    );
    await until(() => Date.now() > Date.parse(time) + 1300, 'the time-out to pass');
    const pending = provider.next();
    call.finish();
    await pending;
    // Its own time still runs out.
    expect(await api.ended(second)).toMatchObject({ cancel_reason: 'timeout' });
  });
});

describe('steering', () => {
  it("adds the input before the run's next model call, once, and answers with that run", async () => {
    const { api, provider } = system;
    const session = await api.session();
    const { run, call } = await heldRun(system, session, 'Working', { tools: [{ name: 'look' }] });
    const steer = () =>
      api.post(
        `${session.path}/runs`,
        { input: 'In French', ...STEER },
        { 'idempotency-key': 'k' },
      );
    expect([(await steer()).id, (await steer()).id]).toEqual([run.id, run.id]);
    call.tool('look', {}, 'c').finish();
    await api.ended(run);
    await api.post(`/v1/runs/${run.id}/tool-results?wait_ms=30000`, {
      call_id: 'c',
      output: 'Seen',
    });
    expect(provider.calls[1].body.messages.map(({ role }) => role)).toEqual([
      'user',
      'assistant',
      'tool',
      'user',
    ]);
    expect([
      (await steer()).id,
      (await api.get(`${session.path}/runs`)).data.length,
      last().input,
    ]).toEqual([run.id, 1, 'In French']);
  });

  it("raced against the run's end 200 times, never loses or repeats an input", async () => {
    const { api, provider } = system;
    const taken = { steered: 0, started: 0 };
    const session = await api.session({ run_defaults: { continuation: { limit: 1 } } });
    for (let round = 0; round < 200; round++) {
      provider.reset();
      const { run, call } = await heldRun(system, session, 'Working');
      const steer = () => api.start(session, `Steer ${round}`, STEER);
      // The gap moves towards the moment of the run's end, from whichever side it last fell on.
      const gapMs = taken.steered - taken.started;
      const [steered] = await Promise.all([
        sleep(Math.max(0, gapMs)).then(steer),
        sleep(Math.max(0, -gapMs)).then(() => call.finish()),
      ]);
      taken[steered.id === run.id ? 'steered' : 'started'] += 1;
      expect((await api.ended(steered)).output.text).toBe(`You said: Steer ${round}`);
      expect(provider.calls.map((one) => one.prompt.split(`Steer ${round}"`).length - 1)).toEqual([
        0, 1,
      ]);
    }
    const said = (await api.all(`${session.path}/messages?limit=1000`)).filter(({ text }) =>
      text.startsWith('Steer'),
    );
    expect(said.map(({ text }) => text)).toEqual(
      Array.from({ length: 200 }, (_, round) => `Steer ${round}`),
    );
    expect([taken.steered > 20, taken.started > 20]).toEqual([true, true]);
  });

  it('keeps input that a failing run never sent, and holds no credit for it', async () => {
    const { api } = system;
    await api.post('/v1/accounts/sue/credits', { amount_usd: '1' });
    const session = await api.session({ user_id: 'sue' });
    const { run, call } = await heldRun(system, session, '');
    const { held_usd } = await api.get('/v1/accounts/sue');
    await api.start(session, 'Late', STEER);
    expect((await api.get('/v1/accounts/sue')).held_usd).toBe(held_usd);
    call.refuse(400);
    expect((await api.ended(run)).status).toBe('failed');
    await api.turn(session, 'hi');
    expect(last().turns).toEqual([['user', 'Late\n\nhi']]);
  });

  it("by a user token reaches its own run, and queues behind a key's", async () => {
    const { api } = system;
    const user = await api.asUser('una', { strict: true });
    for (const starter of [user, api]) {
      const session = await api.session({ user_id: 'una' });
      const { run, call } = await heldRun({ ...system, api: starter }, session);
      const steered = await user.start(session, 'Mine', STEER);
      call.finish();
      expect([steered.id === run.id, (await api.ended(steered)).output.text]).toEqual([
        starter === user,
        'You said: Mine',
      ]);
    }
  });
});

describe('structured output', () => {
  const response_schema = {
    type: 'object',
    properties: { age: { type: 'integer' } },
    required: ['age'],
  };
  const ask = (texts, on_invalid, more = {}) => {
    system.provider.script(...texts.map((text) => (call) => call.text(text).finish()));
    return system.api.once('Age?', { response_schema, response_format: { on_invalid }, ...more });
  };

  it.each([
    ['{"age": 3}', { age: 3 }, undefined],
    ['<think>Is it {"age": 4}?</think>\n{"age": 3}', { age: 3 }, undefined],
    ['Here it is:\n```json\n{"age": 3}\n```\nEnjoy.', { age: 3 }, undefined],
    ['{"age": 3, "note": "```x``` </think>"}', { age: 3, note: '```x``` </think>' }, undefined],
    ['She is three.', undefined, 'it is not JSON'],
    ['{"age": "three"}', { age: 'three' }, 'output/age must be integer'],
  ])('%j is checked', async (text, json, fault) => {
    const run = await ask([text]);
    expect([run.status, run.output.json, run.warnings]).toEqual([
      'completed',
      json,
      fault ? [{ code: 'invalid_output', message: expect.stringContaining(fault) }] : [],
    ]);
  });

  it('is asked for again with its fault, is charged for each try, and is never spliced', async () => {
    const run = await ask(['Three', '{"age": "3"}', '{"age": 3}'], 'retry');
    expect(run).toMatchObject({
      status: 'completed',
      output: { json: { age: 3 } },
      warnings: [],
      cost_usd: '0.000315',
    });
    expect(last().turns.slice(1)).toEqual([
      ['assistant', '{"age": "3"}'],
      ['user', expect.stringContaining('must be integer')],
    ]);
    expect((await watchAll(run.stream_url)).text).toBe('{"age": 3}');
    expect(await system.api.transcript({ path: `/v1/sessions/${run.session_id}` })).toHaveLength(2);
    await until(
      async () =>
        (await system.api.all('/v1/accounts/default/ledger?limit=1000')).filter(
          ({ run_id }) => run_id === run.id,
        ).length === 3,
    );
  });

  it.each([
    ['fail', 1],
    ['retry', 3],
  ])('under %s fails the run after %i tries', async (mode, tries) => {
    const run = await ask(Array(tries).fill('Three'), mode);
    expect([run.error.code, run.output.text, system.provider.calls.length]).toEqual([
      'invalid_output',
      'Three',
      tries,
    ]);
  });

  it('warns of a schema that cannot be used, and of an empty answer', async () => {
    const unchecked = await ask(['{}'], 'fail', { response_schema: { $ref: '#/nowhere' } });
    system.provider.script((call) => call.reasoning('Hm').text(' ').finish());
    expect([unchecked.status, codes(unchecked), codes(await system.api.once('Hi'))]).toEqual([
      'completed',
      ['output_not_checked'],
      ['empty_output'],
    ]);
  });
});

describe('a run', () => {
  it('that is a linked child can name its own agent', async () => {
    const { api } = system;
    await api.ok('PUT', '/v1/agents/critic', { system: 'Criticise' });
    const session = await api.session({ context: { system_prompt: 'Write' } });
    const parent = await api.turn(session, 'Draft');
    const child = await api.turn(session, 'Judge', {
      parent_run_id: parent.id,
      agent_id: 'critic',
    });
    expect([child.agent_id, last().system]).toEqual(['critic', 'Criticise']);
    expect([
      await api.refusal('POST', `${session.path}/runs`, { input: 'x', agent_id: 'critic' }),
      await api.refusal('POST', `${session.path}/runs`, {
        input: 'x',
        agent_id: 'nobody',
        parent_run_id: parent.id,
      }),
    ]).toEqual([
      [400, 'invalid_request'],
      [404, 'agent_not_found'],
    ]);
  });

  it('can bring its events along', async () => {
    const run = await system.api.post('/v1/runs?include=events&wait_ms=30000', { input: 'Hi' });
    expect(run.events.map(({ type }) => type)).toEqual([
      'run.requested',
      'run.started',
      'message.completed',
      'run.completed',
    ]);
  });

  it('is cancelled for approval without a body', async () => {
    const { api, provider } = system;
    provider.script((call) => call.tool('pay', { usd: 5 }).finish());
    const run = await api.once('Pay', { tools: ASKS.tools });
    expect((await api.post(`/v1/runs/${run.id}/cancel-for-approval`)).cancel_reason).toBe(
      'approval',
    );
    expect((await api.events(run)).at(-2).data).toMatchObject({
      name: 'pay',
      input: { usd: 5 },
      external: true,
    });
  });

  it("can switch off its session's workspace, and the tools that came with it", async () => {
    const { api } = system;
    const session = await api.session({ run_defaults: workspace('optional') });
    expect([
      (await api.turn(session, 'Hi', { workspace: null })).workspace,
      last().toolNames,
    ]).toEqual([null, []]);
    expect((await api.turn(session, 'Hi')).workspace).not.toBeNull();
  });

  it('judges an optional capability on the provider that serves it', async () => {
    const warnings = async (prefer) => {
      system.provider.script((call) => call.refuse(500));
      return codes(
        await system.api.once('Hi', {
          routing: { prefer },
          optional_capabilities: [{ type: 'code_execution' }],
        }),
      );
    };
    expect([await warnings(['main']), await warnings(['able'])]).toEqual([
      [],
      ['missing_optional_capability'],
    ]);
  });

  it('takes a prompt for its input', async () => {
    const { api } = system;
    await api.ok('PUT', '/v1/prompts/poem', { template: 'A poem on {{ topic }}' });
    const prompt = { id: 'poem', variables: { topic: 'rain' } };
    const run = await api.once(undefined, { prompt });
    expect([run.output.text, run.prompt_refs.length, last().system]).toEqual([
      'You said: A poem on rain',
      1,
      undefined,
    ]);
    expect([
      await api.refusal('POST', '/v1/runs', {}),
      await (await api.asUser('una')).refusal('POST', '/v1/runs', { prompt }),
    ]).toEqual(Array(2).fill([400, 'invalid_request']));
  });
});
