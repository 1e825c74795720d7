import { afterAll, describe, expect, it } from '@jest/globals';
import { startMcpServer } from '../support/mcp-server';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

const system = useSystem(async (own) => {
  own.mcp = await startMcpServer();
  return {
    mcp_servers: {
      test: { url: own.mcp.url },
      silent: { command: process.execPath, args: ['-e', 'process.stdin.resume()'] },
    },
  };
});
afterAll(() => system.mcp.stop());

const mcp = { type: 'mcp', server: 'test' };
const calls =
  (...args) =>
  (call) =>
    call.tool(...args).finish();

describe('a limit that asks for approval', () => {
  const helper = { type: 'agent', agent_id: 'helper' };
  const policy = { limits: { max_tool_calls: 1 }, on_violation: 'request_approval' };

  it('holds a child while its parent waits', async () => {
    const { api, provider } = system;
    await api.ok('PUT', '/v1/agents/helper', { tools: [mcp] });
    provider.script(
      (call) => call.tool('helper', { input: 'go' }).tool('peek', { value: 'parent' }).finish(),
      calls('peek', { value: 'child' }),
    );
    expect([
      (await api.once('x', { tools: [helper, mcp], policy })).status,
      system.mcp.calls,
    ]).toEqual(['paused', []]);
  });

  it("is lifted for the parent too by its child's approval, which a user's token cannot give", async () => {
    const { api, provider } = system;
    provider.script(calls('helper', { input: 'go' }), calls('peek', { value: 'child' }));
    const run = await api.once('x', { tools: [helper], policy, session: { user_id: 'u' } });
    const child = await api.get(`/v1/runs/${run.child_run_ids[0]}`);
    const approval = [
      `/v1/runs/${child.id}/approvals`,
      { call_id: child.waiting_for[0].call_id, decision: 'approve' },
    ];
    expect(
      await api
        .as((await api.post('/v1/tokens', { user_id: 'u' })).token)
        .refusal('POST', ...approval),
    ).toEqual([403, 'forbidden']);
    await api.post(...approval);
    expect((await api.ended(run)).status).toBe('completed');
  });
});

describe('an MCP server that runs share', () => {
  it("keeps one run's call going when another's gets a 500", async () => {
    const options = { tools: [mcp], permission_mode: 'bypass_permissions' };
    system.provider.script(
      calls('act', { value: 'slow', hold: true }),
      calls('act', { value: 'crash' }),
    );
    const run = await system.api.post('/v1/runs', { input: 'a', ...options });
    const { release } = await until(() => system.mcp.calls.find(({ value }) => value === 'slow'));
    expect(await system.api.types(await system.api.once('b', options))).toContain('tool.failed');
    release();
    expect(await system.api.types(await system.api.ended(run))).toContain('tool.completed');
  });

  it('does not outlast a time-out by never answering', async () => {
    expect(
      (await system.api.once('x', { timeout_ms: 300, tools: [{ type: 'mcp', server: 'silent' }] }))
        .cancel_reason,
    ).toBe('timeout');
  });
});

describe("a half-open breaker's probe", () => {
  it('is waited for by a run whose time-out is shorter than its lease', async () => {
    const { api, provider } = system;
    const options = {
      provider: 'openai',
      timeout_ms: 60_000,
      routing: {
        max_attempts: 1,
        min_backoff_ms: 10,
        circuit_breaker: { failure_threshold: 1, cooldown_ms: 10 },
      },
    };
    provider.script((call) => call.refuse(500));
    await api.once('Opens it', options);
    const { call } = await heldRun(system, await api.session(), 'Probe', options);
    const waiting = await api.post('/v1/runs', { input: 'Waits', ...options });
    await until(async () => (await api.get(`/v1/runs/${waiting.id}`)).status !== 'pending');
    call.finish();
    expect((await api.ended(waiting)).status).toBe('completed');
  });
});
