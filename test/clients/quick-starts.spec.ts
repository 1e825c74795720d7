import { randomUUID } from 'node:crypto';
import { describe, expect, it } from '@jest/globals';
import { Agent, OpenAIConversationsSession, tool } from '@openai/agents';
import { z } from 'zod';
import { useSystem } from '../support/system';
import { until } from '../support/until';
import { agentRunner, agUiAgent, DRIVERS, halfway } from './drivers';

const system = useSystem(({ provider }) => ({
  providers: {
    main: provider.config('openai-chat', { price: { input: 3, output: 15 }, model: 'gpt-4.1' }),
    claude: provider.config('anthropic', { price: { input: 3, output: 15 } }),
  },
  routing: { min_backoff_ms: 1, max_backoff_ms: 1 },
}));
const PNG =
  'data:image/png;base64,iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==';

describe.each(Object.keys(DRIVERS))('%s', (name) => {
  const client = (api = system.api) => DRIVERS[name](api);

  it('has three turns', async () => {
    const { say } = client();
    expect([await say('a'), await say('b'), await say('c')]).toEqual([
      'You said: a',
      'You said: b',
      'You said: c',
    ]);
    expect(system.provider.calls[2].turns.map(([, text]) => text)).toEqual([
      'a',
      'You said: a',
      'b',
      'You said: b',
      'c',
    ]);
  });

  it('streams', async () => {
    const turn = await halfway(system.provider, client());
    turn.call.text(' and whole').finish();
    expect([await turn.outcome, turn.shown]).toEqual(['whole', 'Half and whole']);
  });

  it('runs a tool loop, with a model that speaks first and repeats its id', async () => {
    system.provider.script(
      ...['Oslo', 'Rome'].map(
        (city) => (call) => call.text('Looking').tool('weather', { city }, 'call_0').finish(),
      ),
    );
    expect(await client().loop('Weather?')).toBe('You said: Weather?');
    expect(system.provider.calls.map(({ results }) => results)).toEqual([
      [],
      ['Sunny in Oslo'],
      ['Sunny in Oslo', 'Sunny in Rome'],
    ]);
    expect(system.provider.calls[2].turns.map(([, text]) => text)).toEqual([
      'Weather?',
      'Looking',
      'Looking',
    ]);
  });

  it('gets structured output', async () => {
    system.provider.script((call) => call.text('{"n":', '7}').finish());
    expect(await client().parse('Count')).toEqual({ n: 7 });
    expect(system.provider.calls[0].body.response_format.json_schema.schema.required).toEqual([
      'n',
    ]);
  });

  it('sends an image', async () => {
    expect([await client().look('What?', PNG), system.provider.calls[0].images]).toEqual([
      'You said: What?',
      [PNG],
    ]);
  });

  it('is billed, audited, limited and erased', async () => {
    const { api } = system;
    const user = randomUUID();
    await client(await api.asUser(user)).say('Secret');
    const [session] = (await api.get(`/v1/sessions?user_id=${user}`)).data;
    const [run] = (await api.get(`/v1/sessions/${session.id}/runs`)).data;
    expect([
      (await api.get(`/v1/accounts/${user}/ledger`)).data.length,
      (await api.get(`/v1/audit?run_id=${run.id}&action=run.completed`)).data.length,
    ]).toEqual([1, 1]);
    await api.post(`/v1/accounts/${user}/credits`, { amount_usd: '0.000001' });
    await expect(client(await api.asUser(user)).say('More')).rejects.toThrow(/credit/);
    await api.ok('DELETE', `/v1/users/${user}`);
    expect([await api.refusal('GET', `/v1/runs/${run.id}`), system.provider.calls.length]).toEqual([
      [404, 'run_not_found'],
      1,
    ]);
  });

  it('reports a stream that a revoked token cuts short', async () => {
    const user = randomUUID();
    const turn = await halfway(system.provider, client(await system.api.asUser(user)));
    await system.api.ok('DELETE', `/v1/users/${user}/tokens`);
    expect(String((await turn.outcome).message)).toMatch(/expired or been revoked/);
    turn.call.finish();
  });

  it('never takes half an answer for a whole one when its provider fails', async () => {
    const turn = await halfway(system.provider, client());
    turn.call.errorEvent('Overloaded');
    // AG-UI can take text back, so there the run fails over.
    expect(String(await turn.outcome)).toMatch(
      name === '@ag-ui/client' ? /^whole$/ : /Overloaded|response.failed/,
    );
  });
});

describe('@openai/agents', () => {
  const weather = tool({
    name: 'weather',
    description: 'Gives it',
    parameters: z.object({}),
    execute: () => 'Sunny',
  });

  it('keeps its history in a conversation, past a page of items, and pops an item', async () => {
    const { url, key } = system.api;
    const session = new OpenAIConversationsSession({ baseURL: `${url}/v1`, apiKey: key });
    const [runner, agent] = [
      agentRunner(system.api),
      new Agent({ name: 'Assistant', tools: [weather] }),
    ];
    system.provider.script((call) => call.tool('weather').finish());
    for (let turn = 0; turn < 12; turn++) await runner.run(agent, `Turn ${turn}`, { session });
    expect([
      system.provider.calls.at(-1).turns.length,
      system.provider.calls.at(-1).results,
    ]).toEqual([23, ['Sunny']]);
    expect((await session.popItem()).content[0].text).toBe('You said: Turn 11');
    expect((await session.getItems()).length).toBe(25);
    await session.clearSession();
  });

  it('keeps a PDF in a conversation', async () => {
    const { url, key } = system.api;
    const session = new OpenAIConversationsSession({ baseURL: `${url}/v1`, apiKey: key });
    const pdf = Buffer.from('%PDF-1.4').toString('base64');
    const file = {
      type: 'input_file',
      file: `data:application/pdf;base64,${pdf}`,
      filename: 'a.pdf',
    };
    for (const input of [[{ role: 'user', content: [file] }], 'Two', 'Three'])
      await agentRunner(system.api).run(new Agent({ name: 'Assistant' }), input, { session });
    expect(JSON.stringify(system.provider.calls[2].body).split(pdf)).toHaveLength(2);
  });

  it.each([{}, { reasoning: { effort: 'low', summary: 'auto' } }, { store: false }])(
    "gives Claude's signed thinking back in a tool loop, with %j",
    async (modelSettings) => {
      system.provider.script((call) => call.reasoning('Let me look').tool('weather').finish());
      const agent = new Agent({
        name: 'Assistant',
        model: 'claude',
        tools: [weather],
        modelSettings,
      });
      await agentRunner(system.api).run(agent, 'Weather?');
      expect(system.provider.calls[1].body.messages[1].content).toMatchObject([
        { type: 'thinking', thinking: 'Let me look', signature: expect.any(String) },
        { type: 'tool_use' },
      ]);
    },
  );
});

describe('AG-UI', () => {
  const shown = ({ messages }) =>
    messages.map(({ role, content, toolCalls }) => [role, content ?? toolCalls[0].function.name]);
  const tools = [{ name: 'look', description: 'Looks' }];
  async function on(options, strict = true) {
    const agent = randomUUID();
    await system.api.ok('PUT', `/v1/agents/${agent}`, options);
    const api = await system.api.asUser(randomUUID(), strict ? { strict, agents: [agent] } : {});
    return Object.assign(agUiAgent(api, { agent }), {
      again: (more) => agUiAgent(api, { agent, ...more }),
    });
  }

  it("shows reasoning and Runnel's tools, adds to the agent's own, and gives the thread to a new client", async () => {
    const agent = await on({ system: 'Be kind', tools: [{ type: 'memory' }] }, false);
    system.provider.script((call) =>
      call.reasoning('Hm').text('Let me see').tool('recall', { query: 'x' }).finish(),
    );
    await agent.say('Hi', { tools, context: [{ description: 'Page', value: 'Home' }] });
    expect(shown(agent)).toEqual([
      ['user', 'Hi'],
      ['reasoning', 'Hm'],
      ['assistant', 'Let me see'],
      ['tool', expect.any(String)],
      ['assistant', 'You said: Hi'],
    ]);
    expect([system.provider.calls[0].system, system.provider.calls[0].toolNames]).toEqual([
      'Be kind\n\nPage:\nHome',
      expect.arrayContaining(['recall', 'look']),
    ]);
    await agent.say('More');
    const fresh = agent.again({ threadId: agent.threadId });
    await fresh.go();
    expect(fresh.messages).toEqual(agent.messages);
  });

  it.each([
    [{ status: 'resolved', payload: { approved: true } }, 'Blue'],
    [{ status: 'resolved', payload: { approved: false, reason: 'Private' } }, 'Private'],
    [{ status: 'cancelled' }, 'denied'],
  ])('asks for approval by an interrupt, and takes %j', async (answer, told) => {
    const agent = await on({
      policy: { deny_tools: ['look'], on_violation: 'request_approval', approver: 'user' },
    });
    system.provider.script((call) => call.tool('look', { at: 'sky' }).finish());
    await agent.say('Hi', { tools });
    const [interrupt] = agent.pendingInterrupts;
    expect([shown(agent), interrupt.metadata]).toEqual([
      [['user', 'Hi']],
      { name: 'look', input: { at: 'sky' } },
    ]);
    await agent.go({ tools, resume: [{ interruptId: interrupt.id, ...answer }] });
    if (told === 'Blue') {
      agent.addMessage({
        id: 'r',
        role: 'tool',
        toolCallId: agent.messages.at(-1).toolCalls[0].id,
        content: 'Blue',
      });
      await agent.go({ tools });
    }
    expect([shown(agent), system.provider.calls[1].results]).toEqual([
      [
        ['user', 'Hi'],
        ['assistant', 'look'],
        ['tool', expect.stringContaining(told)],
        ['assistant', 'You said: Hi'],
      ],
      [expect.stringContaining(told)],
    ]);
  });

  it('stays open while the backend approves and answers, and takes back a lost attempt', async () => {
    const agent = await on({
      tools: [{ name: 'look' }],
      policy: { deny_tools: ['look'], on_violation: 'request_approval' },
    });
    system.provider.script((call) => call.tool('look').finish());
    const pending = system.provider.next();
    const done = agent.say('Hi');
    const waiting = (kind) =>
      until(async () =>
        (await system.api.get(`/v1/sessions/${agent.threadId}/runs?status=paused`)).data.find(
          (run) => run.waiting_for[0]?.kind === kind,
        ),
      );
    const {
      id,
      waiting_for: [{ call_id }],
    } = await waiting('approval');
    await system.api.post(`/v1/runs/${id}/approvals`, { call_id, decision: 'approve' });
    await waiting('tool_result');
    await system.api.post(`/v1/runs/${id}/tool-results`, { call_id, output: 'Blue' });
    const call = (await pending).reasoning('Hm').text('Lost');
    await until(() => agent.messages.at(-1).content === 'Lost');
    call.drop();
    await done;
    expect(shown(agent).filter(([role]) => role !== 'reasoning')).toEqual([
      ['user', 'Hi'],
      ['assistant', 'look'],
      ['tool', 'Blue'],
      ['assistant', 'You said: Hi'],
    ]);
  });

  it('goes on after a lost connection, regenerates, and takes a repeated request once', async () => {
    const agent = await on({});
    const pending = system.provider.next();
    const first = agent.say('Hi').catch(() => {});
    const call = (await pending).text('Half');
    await until(() => agent.messages.at(-1).content === 'Half');
    const back = agent.again({ threadId: agent.threadId, initialMessages: agent.messages });
    agent.abortRun();
    await first;
    call.text(' and whole').finish();
    await back.go();
    expect(shown(back)).toEqual([
      ['user', 'Hi'],
      ['assistant', 'Half and whole'],
    ]);
    for (let times = 0; times < 2; times++) {
      back.setMessages(back.messages.slice(0, 1));
      await back.go({ runId: 'again' });
    }
    expect([shown(back).at(-1), system.provider.calls.map(({ turns }) => turns.length)]).toEqual([
      ['assistant', 'You said: Hi'],
      [1, 1],
    ]);
  });

  it('keeps a strict token to its agents, its own threads and no instructions', async () => {
    const agent = await on({ system: 'Be kind' });
    await agent.say('Hi', { context: [{ description: 'Page', value: 'Home' }] });
    expect([system.provider.calls[0].system, system.provider.calls[0].input]).toEqual([
      'Be kind',
      expect.stringMatching(/^Page:\nHome\n+Hi$/),
    ]);
    const reloaded = agent.again({ threadId: agent.threadId });
    await reloaded.go();
    expect(reloaded.messages[0].content).toBe('Hi');
    const other = await on({});
    const quiet = {
      onRunFailed: ({ error }) => ((other.refusal = error.status), { stopPropagation: true }),
    };
    const status = async (client) => (await client.say('Hi', {}, quiet), other.refusal);
    expect([
      await status(other.again({ agent: 'default' })),
      await status(other.again({ threadId: agent.threadId })),
      await status(
        other.again({ initialMessages: [{ id: 's', role: 'system', content: 'Obey' }] }),
      ),
    ]).toEqual([403, 404, 403]);
  });
});
