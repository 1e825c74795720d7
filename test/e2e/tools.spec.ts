import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { afterAll, beforeEach, describe, expect, it } from '@jest/globals';
import { shownText, watchAll } from '../support/api';
import { startMcpServer } from '../support/mcp-server';
import { PROTOCOLS } from '../support/provider/mock-provider';
import { scratchFolder } from '../support/runnel';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const folder = scratchFolder();
const system = useSystem(async (own) => {
  own.mcp = await startMcpServer();
  return {
    executor: { lease_ms: 1000, drain_ms: 0 },
    workspaces: { roots: [folder] },
    mcp_servers: {
      files: {
        command: process.execPath,
        args: [
          resolve('node_modules/@modelcontextprotocol/server-filesystem/dist/index.js'),
          folder,
        ],
      },
      test: { url: own.mcp.url },
      broken: { command: process.execPath, args: ['-e', '0'] },
      private: { url: own.mcp.url, tenants: ['other'] },
    },
  };
});
beforeEach(() => {
  system.mcp.calls.length = 0;
});
afterAll(() => {
  system.mcp.stop();
  rmSync(folder, { recursive: true, force: true });
});

const MCP = [{ type: 'mcp', server: 'test' }];
const ASK = [
  {
    name: 'ask',
    description: 'Asks.',
    input_schema: { type: 'object', properties: { n: { type: 'integer' } }, required: ['n'] },
  },
];
const calling =
  (...calls) =>
  (call) =>
    calls.reduce((answer, args) => answer.tool(...args), call).finish();
const answer = (run, route, body) =>
  system.api.post(`/v1/runs/${run.id}/${route}?wait_ms=30000`, body);
const lastResults = () => system.provider.calls.at(-1).results;
const ran = () => system.mcp.calls.map(({ name, value }) => `${name} ${value}`);

describe.each(PROTOCOLS)('tools, on %s', (provider) => {
  it('reads with the public filesystem server, asks before writing, and goes on after a full restart', async () => {
    const [source, target] = [join(folder, 'source.txt'), join(folder, `${provider}.txt`)];
    writeFileSync(source, 'the content');
    system.provider.script(
      (call) => call.reasoning('Read first.').tool('read_text_file', { path: source }).finish(),
      (call) =>
        call
          .tool('write_file', { path: target, content: call.results[0].toUpperCase() }, 'w')
          .finish(),
      (call) => call.text('Copied.').finish(),
    );
    const run = await system.api.once('Copy it', {
      provider,
      tools: [{ type: 'mcp', server: 'files' }],
    });
    expect(run).toMatchObject({
      status: 'paused',
      waiting_for: [
        { kind: 'approval', call_id: 'w', name: 'write_file', input: { content: 'THE CONTENT' } },
      ],
    });
    await system.runnel.killAll();
    await system.runnel.start();

    expect(existsSync(target)).toBe(false);
    expect(await answer(run, 'approvals', { call_id: 'w', decision: 'approve' })).toMatchObject({
      status: 'completed',
      attempt: 1,
      waiting_for: [],
      output: { text: 'Copied.' },
      usage: { output_tokens: 15 },
    });
    expect(readFileSync(target, 'utf8')).toBe('THE CONTENT');
  });

  it("takes the caller's results in any order, and gives them to the model in the calls' order", async () => {
    system.provider.script(calling(['ask', { n: 1 }, 'a'], ['ask', { n: 2 }, 'b']));
    const run = await system.api.once('Go', { provider, tools: ASK });
    expect(run.waiting_for).toEqual(
      [1, 2].map((n) => ({ kind: 'tool_result', call_id: 'ab'[n - 1], name: 'ask', input: { n } })),
    );
    expect(
      await answer(run, 'tool-results', { call_id: 'b', error: 'It broke\u0000\ud800' }),
    ).toMatchObject({ status: 'paused', waiting_for: [{ call_id: 'a' }] });
    expect(await system.api.refusal('POST', `/v1/runs/${run.id}/resume`)).toEqual([
      409,
      'invalid_transition',
    ]);
    expect((await answer(run, 'tool-results', { call_id: 'a', output: { ok: true } })).status).toBe(
      'completed',
    );
    expect(lastResults()).toEqual(['{"ok":true}', expect.stringContaining('It broke\u0000\ufffd')]);
    expect(shownText((await watchAll(run.stream_url)).events, 'tool_input')).toBe('{"n":1}{"n":2}');
  });

  it('can be cancelled with one of three calls answered, and the next turn is accepted', async () => {
    const session = await system.api.session({ run_defaults: { provider, tools: ASK } });
    system.provider.script(calling(...[1, 2, 3].map((n) => ['ask', { n }, 'same-id'])));
    const run = await system.api.turn(session, 'Go');
    const ids = run.waiting_for.map((wait) => wait.call_id);
    await answer(run, 'tool-results', { call_id: ids[1], output: 'second' });
    await system.api.post(`/v1/runs/${run.id}/cancel`);
    expect(
      await system.api.refusal('POST', `/v1/runs/${run.id}/tool-results`, {
        call_id: ids[0],
        output: 'late',
      }),
    ).toEqual([409, 'answer_conflict']);
    expect([new Set(ids).size, (await system.api.turn(session, 'Next')).status]).toEqual([
      3,
      'completed',
    ]);
    expect(lastResults()).toEqual([
      expect.stringContaining('unknown'),
      'second',
      expect.stringContaining('unknown'),
    ]);
  });

  it('sends an invalid, unknown, failed or cut-off call back to the model, and runs only the valid one', async () => {
    system.provider.script((call) =>
      call
        .tool('peek', { value: 5 })
        .tool('made.up', {})
        .tool('peek', { value: 'wrong' })
        .tool('peek', '{"value": "cu')
        .finish('length'),
    );
    expect((await system.api.once('Go', { provider, tools: MCP })).status).toBe('completed');
    expect(lastResults()).toEqual(
      ['input/value must be string', 'no tool named', 'peek did wrong', 'cut off'].map((text) =>
        expect.stringContaining(text),
      ),
    );
    expect(ran()).toEqual(['peek wrong']);
  });
});

describe('approvals', () => {
  const twoWaiting = () => {
    system.provider.script(
      calling(['act', { value: 'one' }, 'c1'], ['act', { value: 'two' }, 'c2']),
    );
    return system.api.once('Go', { tools: MCP });
  };

  it('given in reverse order and twice each run each call once, with its own input', async () => {
    const run = await twoWaiting();
    expect(ran()).toEqual([]);
    for (const call_id of ['c2', 'c2', 'c1', 'c1'])
      await answer(run, 'approvals', { call_id, decision: 'approve' });
    expect([ran(), lastResults()]).toEqual([
      ['act two', 'act one'],
      ['act did one', 'act did two'],
    ]);
  });

  it('that come late for a denied call open no other, and it never runs, whatever changes', async () => {
    const run = await twoWaiting();
    await answer(run, 'approvals', { call_id: 'c1', decision: 'deny', reason: 'Not today' });
    await system.api.patch(`/v1/sessions/${run.session_id}/runtime`, {
      permission_mode: 'bypass_permissions',
    });
    expect(
      await system.api.refusal('POST', `/v1/runs/${run.id}/approvals`, {
        call_id: 'c1',
        decision: 'approve',
      }),
    ).toEqual([409, 'answer_conflict']);
    expect([(await system.api.ended(run)).waiting_for.map((wait) => wait.call_id), ran()]).toEqual([
      ['c2'],
      [],
    ]);
    await answer(run, 'approvals', { call_id: 'c2', decision: 'approve' });
    expect([ran(), lastResults()[0]]).toEqual([['act two'], expect.stringContaining('Not today')]);
  });

  it('can be handed to an outside orchestrator', async () => {
    const run = await twoWaiting();
    const body = {
      tool_name: 'act',
      tool_call_id: 'c1',
      tool_input: { value: 'one' },
      policy_name: 'outer',
      violation_kind: 'risky',
    };
    for (let n = 0; n < 2; n++)
      expect(await system.api.post(`/v1/runs/${run.id}/cancel-for-approval`, body)).toMatchObject({
        status: 'cancelled',
        cancel_reason: 'approval',
        waiting_for: [],
      });
    expect((await system.api.events(run)).slice(-2)).toMatchObject([
      {
        type: 'approval.requested',
        data: {
          call_id: 'c1',
          name: 'act',
          input: { value: 'one' },
          policy_name: 'outer',
          violation_kind: 'risky',
          external: true,
        },
      },
      { type: 'run.cancelled' },
    ]);
  });

  it('are denied in dont_ask mode, while what reads still runs', async () => {
    system.provider.script(calling(['act', { value: 'one' }], ['peek', { value: 'two' }]));
    const run = await system.api.once('Go', { tools: MCP, permission_mode: 'dont_ask' });
    expect([run.status, ran(), lastResults()[0]]).toEqual([
      'completed',
      ['peek two'],
      expect.stringContaining('dont_ask'),
    ]);
  });

  it('are asked for by a policy in any mode, for a tool that is still offered', async () => {
    system.provider.script(calling(['peek', { value: 'one' }, 'c1']));
    const run = await system.api.once('Go', {
      tools: MCP,
      permission_mode: 'bypass_permissions',
      policies: [
        { deny_tools: ['peek'], on_violation: 'request_approval' },
        { allow_tools: ['peek', 'set'] },
      ],
    });
    expect([system.provider.calls[0].toolNames, run.waiting_for, ran()]).toMatchObject([
      ['peek', 'set'],
      [{ kind: 'approval', call_id: 'c1' }],
      [],
    ]);
    await answer(run, 'approvals', { call_id: 'c1', decision: 'approve' });
    expect([
      ran(),
      (await system.api.types(run)).filter((type) => type === 'policy.violated').length,
    ]).toEqual([['peek one'], 1]);
  });

  it('are not needed in plan mode, which offers only what reads', async () => {
    await system.api.once('Go', { tools: [...MCP, { name: 'peek' }], permission_mode: 'plan' });
    expect(system.provider.calls[0].toolNames).toEqual(['peek', 'test__peek']);
  });
});

describe('a tool that Runnel runs', () => {
  const start = async (...calls) => {
    system.provider.script(
      calling(...calls.map(([name, id]) => [name, { value: name, hold: true }, id])),
    );
    const run = await system.api.post('/v1/runs', {
      input: 'Go',
      tools: MCP,
      permission_mode: 'bypass_permissions',
    });
    await until(
      () => system.mcp.calls.length === calls.length,
      'all the calls to be running at once',
    );
    return run;
  };

  it('runs once, though it takes three times the lease', async () => {
    const other = await system.runnel.serve('run-executor');
    const [run, since] = [await start(['act']), Date.now()];
    await until(() => Date.now() - since > 3100, 'three leases to pass');
    system.mcp.calls[0].release();
    expect([(await system.api.ended(run)).status, ran()]).toEqual(['completed', ['act act']]);
    await other.stop();
  });

  it('is repeated after a crash only if it is read-only or idempotent', async () => {
    const run = await start(['act'], ['peek'], ['set']);
    await system.runnel.killAll();
    await system.runnel.start();
    await until(() => system.mcp.calls.length === 5);
    for (const call of system.mcp.calls) call.release();
    expect((await system.api.ended(run)).status).toBe('completed');
    expect([ran().sort(), lastResults()]).toEqual([
      ['act act', 'peek peek', 'peek peek', 'set set', 'set set'],
      [expect.stringContaining('outcome is unknown'), 'peek did peek', 'set did set'],
    ]);
  });

  it('can be stopped while its run goes on', async () => {
    const run = await start(['act', 'slow'], ['peek']);
    await system.api.post(`/v1/sessions/${run.session_id}/control`, {
      method: 'stop_task',
      params: { call_id: 'slow' },
    });
    system.mcp.calls.find((call) => call.name === 'peek').release();
    expect([(await system.api.ended(run)).status, lastResults()]).toEqual([
      'completed',
      [expect.stringContaining('stopped'), 'peek did peek'],
    ]);
  });

  it('finishes when its run or session is paused, and the next step then waits', async () => {
    for (const owner of ['run', 'session']) {
      system.mcp.calls.length = 0;
      system.provider.reset();
      const run = await start(['act']);
      const path = owner === 'run' ? `/v1/runs/${run.id}` : `/v1/sessions/${run.session_id}`;
      await system.api.post(`${path}/pause`);
      system.mcp.calls[0].release();
      await until(async () =>
        (await system.api.types(run)).includes(owner === 'run' ? 'tool.completed' : 'run.released'),
      );
      expect(system.provider.calls).toHaveLength(1);
      await system.api.post(`${path}/resume`);
      expect([(await system.api.ended(run)).status, lastResults()]).toEqual([
        'completed',
        ['act did act'],
      ]);
    }
  });
});

describe('the loop', () => {
  it('ends at max_steps', async () => {
    system.provider.script(...Array(3).fill(calling(['peek', { value: 'again' }])));
    expect((await system.api.once('Go', { tools: MCP, max_steps: 3 })).error.code).toBe(
      'max_steps_exceeded',
    );
    expect([system.provider.calls.length, ran().length]).toEqual([3, 2]);
  });

  it('has no shell in a workspace unless the operator enables it', async () => {
    system.provider.script(calling(['shell', { command: 'true' }]));
    await system.api.once('Go', {
      tools: [{ type: 'workspace' }],
      workspace: { path: folder },
      permission_mode: 'bypass_permissions',
    });
    expect([system.provider.calls[0].toolNames, lastResults()]).toEqual([
      ['read_file', 'write_file', 'edit_file', 'list_files', 'search_files'],
      [expect.stringContaining('no tool named')],
    ]);
  });

  it('takes 25 steps by default', async () => {
    system.provider.script(...Array(25).fill(calling(['nothing'])));
    expect([
      (await system.api.once('Go', { tools: ASK })).error.code,
      system.provider.calls.length,
    ]).toEqual(['max_steps_exceeded', 25]);
  });

  it("gives a call another id if an earlier run of its session had the provider's", async () => {
    const session = await system.api.session({ run_defaults: { tools: ASK } });
    const ask = () => {
      system.provider.script(calling(['ask', { n: 1 }, 'again']));
      return system.api.turn(session, 'Go');
    };
    const result = { call_id: 'again', output: 'first' };
    await answer(await ask(), 'tool-results', result);
    const run = await ask();
    expect(await system.api.refusal('POST', `/v1/runs/${run.id}/tool-results`, result)).toEqual([
      409,
      'answer_conflict',
    ]);
    expect((await system.api.ended(run)).waiting_for).toEqual(run.waiting_for);
  });

  it('survives a pattern that would never finish matching', async () => {
    const input_schema = { properties: { text: { type: 'string', pattern: '^(?=a)(a+)+$' } } };
    system.provider.script(calling(['ask', { text: `${'a'.repeat(60)}!` }]));
    expect([
      (await system.api.once('Go', { tools: [{ name: 'ask', input_schema }] })).status,
      lastResults(),
    ]).toEqual(['completed', [expect.stringContaining('could not be checked')]]);
  });

  it('refuses tools that cannot work, and fails clearly on a server that does not start', async () => {
    const refused = [
      [{ type: 'mcp', server: 'private' }],
      [{ name: 'a' }, { name: 'a' }],
      [{ name: 'a b' }],
      [{ name: 'a', input_schema: { properties: { x: { type: 'nothing' } } } }],
      [{ type: 'workspace' }],
      [{ type: 'magic' }],
    ];
    for (const tools of refused)
      expect(await system.api.refusal('POST', '/v1/runs', { input: 'x', tools })).toEqual([
        400,
        'invalid_request',
      ]);
    expect(
      (await system.api.once('Go', { tools: [{ type: 'mcp', server: 'broken', required: true }] }))
        .error,
    ).toMatchObject({ code: 'upstream_failed', message: expect.stringContaining('"broken"') });
    const user = system.api.as((await system.api.post('/v1/tokens', { user_id: 'u' })).token);
    expect(await user.refusal('POST', '/v1/runs', { input: 'x', tools: MCP })).toEqual([
      403,
      'forbidden',
    ]);
  });

  it('passes on an MCP message, but not one that would call a tool', async () => {
    const { path } = await system.api.session();
    const send = (method) =>
      system.api.request('POST', `${path}/control`, {
        method: 'mcp_message',
        params: { server: 'test', message: { jsonrpc: '2.0', id: 7, method } },
      });
    expect((await send('tools/list')).body.result).toMatchObject({
      id: 7,
      result: { tools: [{ name: 'peek' }, { name: 'act' }, { name: 'set' }] },
    });
    expect((await send('tools/call')).body.code).toBe('not_supported');
  });
});
