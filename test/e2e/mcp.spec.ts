import { once } from 'node:events';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join, resolve } from 'node:path';
import { json } from 'node:stream/consumers';
import { afterAll, describe, expect, it } from '@jest/globals';
import { launch, scratchFolder } from '../support/runnel';
import { useSystem } from '../support/system';
import { startProxy } from '../support/tcp-proxy';
import { until } from '../support/until';

const EVERYTHING = resolve('node_modules/@modelcontextprotocol/server-everything/dist/index.js');
const FILESYSTEM = resolve('node_modules/@modelcontextprotocol/server-filesystem/dist/index.js');
const folder = scratchFolder();

/** The reference server over HTTP, on a port that it keeps through restarts. */
const everything = {
  async start() {
    const command = [
      process.execPath,
      '--import',
      resolve('test/support/on-loopback.js'),
      EVERYTHING,
    ];
    this.run = launch(['streamableHttp'], { command, env: { PORT: String(this.port) } });
    await until(() => this.run.stderr.includes('listening'), 'the server to listen');
  },
  async stop() {
    this.run.child.kill('SIGKILL');
    await this.run.done;
  },
};

/** A stateless server that follows the protocol only as far as real ones do. */
const odd = { tools: [], calls: [] };
odd.server = createServer(async (request, response) => {
  if (request.url === '/locked') return response.writeHead(401).end();
  if (request.method !== 'POST') return response.writeHead(405).end();
  const { id, method, params } = await json(request);
  if (id === undefined) return response.writeHead(202).end();
  if (method === 'tools/call') odd.calls.push(params);
  if (params?.name === 'cut')
    return response.writeHead(200, { 'content-type': 'text/event-stream' }).end(': bye\n\n');
  const result = {
    initialize: {
      protocolVersion: '2025-06-18',
      capabilities: { tools: {} },
      serverInfo: { name: 'odd', version: '1' },
    },
    'tools/list': { tools: odd.tools },
    'tools/call': { content: [{ type: 'text', text: 'Done' }], structuredContent: [1, 2] },
  }[method];
  response
    .writeHead(200, { 'content-type': 'application/json' })
    .end(JSON.stringify({ jsonrpc: '2.0', id, result }));
});

/** Each child notes its id, so that a test can end it. */
const stdio = (name, script, ...args) => ({
  command: 'sh',
  args: ['-c', 'echo $$ > "$0"; exec "$@"', join(folder, name), process.execPath, script, ...args],
});

const system = useSystem(async () => {
  const free = await startProxy(1);
  free.stop();
  everything.port = free.port;
  await Promise.all([everything.start(), once(odd.server.listen(0, '127.0.0.1'), 'listening')]);
  const url = `http://127.0.0.1:${odd.server.address().port}`;
  return {
    mcp_servers: {
      http: { url: `http://127.0.0.1:${everything.port}/mcp` },
      piped: stdio('piped', EVERYTHING, 'stdio'),
      files: stdio('files', FILESYSTEM, folder),
      broken: {
        command: process.execPath,
        args: ['-e', 'console.error("No API token set"); process.exit(1)'],
      },
      odd: { url },
      redeployed: { url },
      locked: { url: `${url}/locked` },
    },
  };
});
afterAll(async () => {
  odd.server.closeAllConnections();
  odd.server.close();
  await everything.stop();
  rmSync(folder, { recursive: true });
});

const mcp = (...servers) => servers.map((server) => ({ type: 'mcp', server }));
const last = () => system.provider.calls.at(-1);
const ASKS = { policy: { deny_tools: ['*'], on_violation: 'request_approval' } };

function use(server, name, input, options = { permission_mode: 'bypass_permissions' }) {
  system.provider.script((call) => call.tool(name, input, 'c').finish());
  return system.api.once('Go', { tools: mcp(server), ...options });
}
const approve = (run) =>
  system.api.post(`/v1/runs/${run.id}/approvals?wait_ms=30000`, {
    call_id: 'c',
    decision: 'approve',
  });

describe.each(['http', 'piped'])('the reference server, %s', (server) => {
  it.each(['anthropic', 'openai', 'openai-chat'])(
    'gives %s its tools, and an image that one of them makes',
    async (provider) => {
      const run = await use(
        server,
        'get-tiny-image',
        {},
        { provider, permission_mode: 'bypass_permissions' },
      );
      expect([
        run.status,
        run.warnings,
        last().toolNames.length > 10,
        last().images.length,
      ]).toEqual(['completed', [], true, 1]);
    },
  );

  it('gives structured content, and only the tools that an entry names', async () => {
    await use(server, 'get-structured-content', { location: 'Chicago' });
    expect(JSON.parse(last().results[0])).toHaveProperty('temperature');
    const run = await system.api.once('Hi', {
      tools: [{ type: 'mcp', server, only: ['echo', 'typo'] }],
    });
    expect([last().toolNames, run.warnings]).toMatchObject([
      ['echo'],
      [{ message: expect.stringContaining('typo') }],
    ]);
  });
});

describe('a server that restarts', () => {
  const kill = async (name) => {
    const pid = Number(readFileSync(join(folder, name), 'utf8'));
    process.kill(pid, 'SIGKILL');
    await until(() => !existsSync(`/proc/${pid}`), 'the child to be gone');
  };

  it.each([
    ['http', 'echo', { message: 'Again' }, () => everything.stop().then(() => everything.start())],
    ['piped', 'echo', { message: 'Again' }, () => kill('piped')],
    ['files', 'read_text_file', { path: join(folder, 'a.txt') }, () => kill('files')],
  ])('%s still gets a call that was approved meanwhile', async (server, name, input, restart) => {
    writeFileSync(join(folder, 'a.txt'), 'Again');
    const run = await use(server, name, input, ASKS);
    await restart();
    expect([(await approve(run)).status, last().results]).toEqual([
      'completed',
      [expect.stringContaining('Again')],
    ]);
  });

  it('in mid-call ends the call at once, is a warning while it is down, and is used again once it is back', async () => {
    const { api, provider } = system;
    const received = () => everything.run.stdout.split('POST request').length;
    await use('http', 'echo', { message: 'Connect' });
    provider.script((call) =>
      call.tool('trigger-long-running-operation', { duration: 500, steps: 1 }).finish(),
    );
    const before = received();
    const run = await api.post('/v1/runs', {
      input: 'Go',
      tools: mcp('http'),
      permission_mode: 'bypass_permissions',
    });
    await until(async () => received() > before && (await api.types(run)).includes('tool.started'));
    await everything.stop();
    expect([(await api.ended(run)).status, last().results]).toEqual([
      'completed',
      [expect.stringContaining('outcome of this call is unknown')],
    ]);
    const without = await api.once('Hello', { tools: mcp('http', 'files') });
    expect([
      without.warnings.map(({ code }) => code),
      last().toolNames.includes('read_text_file'),
    ]).toEqual([['mcp_unavailable'], true]);
    await everything.start();
    expect((await api.once('Hello', { tools: mcp('http') })).warnings).toEqual([]);
  });
});

describe('a server that is odd', () => {
  it.each([
    ['broken', 'No API token set'],
    ['locked', '401'],
  ])(
    '%s says why, to a key alone, and fails a run only if it is required',
    async (server, words) => {
      const { api } = system;
      const run = await api.once('Hello', { tools: mcp(server), session: { user_id: 'ann' } });
      expect([run.status, run.warnings]).toEqual([
        'completed',
        [{ code: 'mcp_unavailable', message: expect.stringContaining(words) }],
      ]);
      const seen = await (await api.asUser('ann')).get(`/v1/runs/${run.id}?include=events`);
      expect(
        JSON.stringify([seen.warnings, seen.events.map(({ data }) => data.warnings)]),
      ).not.toContain(words);
      expect(
        (await api.once('Hello', { tools: [{ type: 'mcp', server, required: true }] })).error.code,
      ).toBe('upstream_failed');
    },
  );

  it('loses no tool to another, can be called whatever its schemas, and is told whose call it is', async () => {
    odd.tools = [
      {
        name: 'union',
        inputSchema: { anyOf: [{ type: 'object', properties: { a: { type: 'string' } } }] },
      },
      { name: 'bare', inputSchema: { type: 'object' }, outputSchema: { type: 'array' } },
      {
        name: 'python',
        inputSchema: {
          type: 'object',
          properties: { a: { type: 'string', pattern: '(?P<x>a)\\Z' } },
        },
      },
      {
        name: 'dangling',
        inputSchema: { type: 'object', properties: { a: { $ref: '#/nowhere' } } },
      },
      { name: 'cut' },
      { name: 'text', inputSchema: { type: 'string' } },
    ];
    for (const name of ['union', 'bare', 'python', 'dangling']) {
      const run = await use(
        'odd',
        name,
        { a: 'a' },
        { permission_mode: 'bypass_permissions', session: { user_id: 'ann' } },
      );
      expect([last().results, last().toolNames.length, run.warnings.length]).toEqual([
        ['Done\n[1,2]'],
        5,
        2,
      ]);
      expect(odd.calls.at(-1)._meta).toMatchObject({
        'runnel/tenant': 'default',
        'runnel/user_id': 'ann',
        'runnel/session_id': run.session_id,
        'runnel/run_id': run.id,
        'runnel/call_id': 'c',
      });
    }
    await use('odd', 'cut', {});
    expect([last().results, odd.calls.filter(({ name }) => name === 'cut').length]).toEqual([
      [expect.stringContaining('connection was cut')],
      1,
    ]);
  });

  it('and is redeployed with other tools has those within a minute', async () => {
    const offered = async () =>
      (await system.api.once('Hi', { tools: mcp('redeployed') })) && last().toolNames.join();
    odd.tools = [{ name: 'old' }];
    expect(await offered()).toBe('old');
    odd.tools = [{ name: 'new' }];
    await until(async () => (await offered()) === 'new', 'the new tools', 55_000);
  });
});
