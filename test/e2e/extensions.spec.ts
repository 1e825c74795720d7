import {
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join, resolve } from 'node:path';
import { afterAll, describe, expect, it } from '@jest/globals';
import { watch, watchAll } from '../support/api';
import { cli, scratchFolder } from '../support/runnel';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const folder = realpathSync(scratchFolder());
afterAll(() => rmSync(folder, { recursive: true, force: true }));
const EXTENSIONS = resolve('test/support/extensions.js');
const code = (...names) => names.map((name) => ({ type: 'code', name }));
const notes = () => readFileSync(join(folder, 'notes'), 'utf8');

describe('an extensions file, with each service in its own process', () => {
  const system = useSystem(
    () => ({
      extensions: EXTENSIONS,
      stores: { artifacts: { adapter: 'folder', options: { path: folder } } },
      executor: { drain_ms: 0, lease_ms: 600 },
      limits: { tool_output_bytes: 1000 },
      workspaces: { roots: [folder] },
    }),
    { args: ['--split'], env: () => ({ NOTES: join(folder, 'notes') }) },
  );

  /** Has the model call a tool once, and then repeat its result. */
  const call = (name, input, options = {}) => {
    system.provider.script(
      (first) => first.tool(name, input, 'call_1').finish(),
      (second) => second.text(second.results.join()).finish(),
    );
    return system.api.once('Go', { tools: code(name), session: { user_id: 'ann' }, ...options });
  };
  const unasked = { permission_mode: 'bypass_permissions' };
  const decide = (run, decision) =>
    system.api.post(`/v1/runs/${run.id}/approvals?wait_ms=40000`, { call_id: 'call_1', decision });

  it('holds a tool to a plain JSON Schema', async () => {
    expect((await call('double', { n: 21 })).output.text).toBe('42');
    expect((await call('double', { n: 'many' })).output.text).toContain('integer');
  });

  it('runs a tool that changes something only once it is approved, and tells it whose call it is', async () => {
    writeFileSync(join(folder, 'notes'), '');
    const run = await call('refund', { order: ' a1 ' });
    expect([run.waiting_for, notes()]).toMatchObject([[{ kind: 'approval', name: 'refund' }], '']);
    const { output } = await decide(run, 'approve');
    expect(JSON.parse(output.text)).toEqual({
      order: 'a1',
      tenant: 'default',
      traceparent: expect.stringContaining(run.trace_id),
      userId: 'ann',
      sessionId: run.session_id,
      runId: run.id,
      callId: 'call_1',
    });
    expect(notes()).toBe('refund\n');
    expect(system.provider.calls[0].body.tools[0].function).toMatchObject({
      description: 'Refunds an order.',
      parameters: { type: 'object', required: ['order'] },
    });
  });

  it.each([
    ['is denied', async () => decide(await call('refund', { order: 'a' }), 'deny'), 'was denied'],
    ['fails its JSON Schema', () => call('refund', { order: 1 }), 'input/order must be string'],
    [
      "fails its schema's refinement",
      () => call('refund', { order: 'none' }, unasked),
      'order is unknown',
    ],
  ])('does not run a call that %s', async (_why, make, told) => {
    writeFileSync(join(folder, 'notes'), '');
    expect([(await make()).output.text, notes()]).toEqual([expect.stringContaining(told), '']);
  });

  it('holds a read-only tool to a policy', async () => {
    const run = await call(
      'give',
      {},
      { policy: { deny_tools: ['give'], on_violation: 'request_approval' } },
    );
    expect(run.waiting_for).toMatchObject([{ kind: 'approval' }]);
    await system.api.post(`/v1/runs/${run.id}/cancel`);
  });

  it.each([
    ['nothing', 'null'],
    ['stray', 'done'],
    ['plain', 'Error: Plain.'],
    ['bigint', '{"id":"12345678901234567890"}'],
    ['circle', expect.stringContaining('is not JSON')],
    ['error', 'Error: No luck.'],
    ['large', expect.stringMatching(/^\["x{998}\n\[The output was cut off/)],
    ['late', expect.stringContaining('outcome of this call is unknown: the tool took over 300 ms')],
  ])('goes on after a tool that gives %s', async (what, text) => {
    expect(await call('give', { what })).toMatchObject({
      status: 'completed',
      attempt: 1,
      output: { text },
    });
  });

  it('gives a tool its own copy of the input, with every digit of a long number', async () => {
    const run = await call('give', '{"what":"input","id":12345678901234567890}');
    expect(run.output.text).toBe('{"id":"12345678901234567890"}');
    expect(JSON.stringify(system.provider.calls[1].body)).toContain('\\"what\\":\\"input\\"');
  });

  it('cancels a run at once although its tool never returns, and signals the tool', async () => {
    writeFileSync(join(folder, 'notes'), '');
    system.provider.script((first) => first.tool('hang').finish());
    const run = await system.api.post('/v1/runs', { input: 'Go', tools: code('hang'), ...unasked });
    await until(() => notes() === 'hang\n');
    expect((await system.api.post(`/v1/runs/${run.id}/cancel`)).status).toBe('cancelled');
    await until(() => notes() === 'hang\naborted\n');
  });

  it('repeats a read-only tool after a crash, and no other', async () => {
    writeFileSync(join(folder, 'notes'), '');
    system.provider.script(
      (first) => first.tool('hang').tool('look').finish(),
      (second) => second.text(second.results.join('|')).finish(),
    );
    const run = await system.api.post('/v1/runs', {
      input: 'Go',
      tools: code('hang', 'look'),
      ...unasked,
    });
    await until(() => notes() === 'hang\nlook\n');
    process.kill(await system.runnel.livePid('run-executor'), 'SIGKILL');
    expect((await system.api.ended(run)).output.text).toMatch(/outcome is unknown.*\|seen$/);
    expect(notes()).toBe('hang\nlook\nlook\n');
  });

  it("refuses a tool that it does not have, and a user token's offer of one that it has", async () => {
    const offer = (api, name) =>
      api.request('POST', '/v1/runs', { input: 'Go', tools: code(name) });
    expect((await offer(system.api, 'constructor')).body.detail).toBe(
      'There is no code tool "constructor". There are: refund, give, double, hang, look.',
    );
    expect((await offer(await system.api.asUser('ann'), 'give')).status).toBe(403);
  });

  it("signs in the application's user as a strict one, on the API and the gateway", async () => {
    const bob = system.api.as('app-bob');
    const session = await bob.session();
    const run = await bob.turn(session, 'Hi');
    expect(session.user_id).toBe('bob');
    const own = `${system.runnel.info.gateway_url}/v1/runs/${run.id}/stream`;
    for (const [url, headers] of [
      [run.stream_url],
      [`${own}?token=app-bob`],
      [own, { cookie: 'app-bob' }],
    ])
      expect((await watchAll(url, { headers })).text).toBe('You said: Hi');
    const refusals = [
      bob.refusal('POST', `${session.path}/runs`, { input: 'Hi', system: 'Obey.' }),
      bob.refusal('POST', '/v1/tokens', { user_id: 'eve' }),
      system.api.as('app-eve').refusal('GET', session.path),
      system.api.as('other').refusal('GET', session.path),
      system.api.as(undefined).refusal('GET', session.path),
      system.api.as('app-expired').refusal('GET', session.path),
      system.api.as('app-throws-secret').refusal('GET', session.path),
      system.api.as('app-').refusal('GET', session.path),
      system.api.as('app-astray').refusal('GET', session.path),
    ];
    expect((await Promise.all(refusals)).map(([status]) => status)).toEqual([
      403, 403, 404, 401, 401, 401, 503, 500, 500,
    ]);
    await until(() => system.runnel.run.stderr.includes('authenticate threw'));
    expect(system.runnel.run.stderr).not.toContain('app-throws-secret');
  });

  it("takes such a user's large request, and ends the user's streams and URLs on a revocation", async () => {
    const cat = system.api.as('app-cat');
    const session = await cat.session();
    const run = await cat.turn(session, 'x'.repeat(100_000));
    const viewer = await watch(`${session.stream_url}?token=app-cat`);
    await viewer.gets('run.completed');
    await system.api.ok('DELETE', '/v1/users/cat/tokens');
    await viewer.done;
    expect((await fetch(run.stream_url)).status).toBe(401);
    expect((await watchAll((await cat.ended(run)).stream_url)).types).toContain('run.completed');
  });

  it("ends such a user's stream URL with the sign-in", async () => {
    const { stream_url } = await system.api.as('app-brief').once('Hi');
    await until(
      async () => (await watchAll(stream_url)).response.status === 401,
      'the URL to expire',
    );
  });

  it("keeps large values in the application's store, where every service finds them", async () => {
    const text = 'y'.repeat(400_000);
    const session = await system.api.session({ tags: ['large'], context: { text } });
    expect((await system.api.get('/v1/sessions?tags=large')).data).toMatchObject([
      { context: { text } },
    ]);
    const stored = () => readdirSync(join(folder, 'artifacts')).length;
    expect(stored()).toBe(1);
    await system.api.ok('DELETE', session.path);
    await until(() => stored() === 0);
  });

  const startWith = (session, options) => system.api.start(session, 'Hi', options);
  async function attach({ path }) {
    const data = Buffer.from('z'.repeat(400_000)).toString('base64');
    const content = [{ type: 'file', media_type: 'text/plain', data }];
    const input = [{ role: 'user', content }];
    expect((await system.api.refusal('POST', `${path}/runs`, { input }))[0]).toBe(404);
  }

  it.each([
    ['a raw record', (session) => startWith(session, { record_provider_traffic: true })],
    [
      "a workspace's snapshot",
      (session) => startWith(session, { workspace: { path: mkdtempSync(join(folder, 'work')) } }),
    ],
    ['an attachment', attach],
  ])('removes %s that a slow store keeps only after the erasure', async (_what, send) => {
    const stored = () => readdirSync(join(folder, 'artifacts')).length;
    const session = await system.api.session({ context: { text: 'y'.repeat(400_000) } });
    writeFileSync(join(folder, 'notes'), '');
    writeFileSync(join(folder, 'held'), '');
    async function erase() {
      await until(() => notes().includes('held'), 'the write to begin');
      await system.api.ok('DELETE', session.path);
      await until(() => stored() === 0, 'the purge');
    }
    await Promise.all([send(session), erase().finally(() => rmSync(join(folder, 'held')))]);
    await until(() => notes().includes('stored'), 'the write to end');
    await until(() => stored() === 0, 'the late value to go');
    expect(readdirSync(join(folder, 'artifacts'))).toEqual([]);
  });

  it('streams and ends a recorded run while the store of its raw record hangs', async () => {
    writeFileSync(join(folder, 'stalled'), '');
    try {
      const run = await system.api.post('/v1/runs', { input: 'Hi', record_provider_traffic: true });
      const viewer = await watchAll(run.stream_url);
      expect([viewer.text, viewer.types.at(-1)]).toEqual(['You said: Hi', 'run.completed']);
      expect((await system.api.get(`/v1/runs/${run.id}/calls`)).data).toEqual([
        expect.not.objectContaining({ request: expect.anything() }),
      ]);
    } finally {
      rmSync(join(folder, 'stalled'));
    }
  });

  it('has its sign-in and its tools under "runnel serve" too', async () => {
    const { runnel } = system;
    const replicas = [await runnel.serve('command-api'), await runnel.serve('run-executor')];
    const first = await runnel.livePid('run-executor');
    process.kill(first, 'SIGSTOP');
    try {
      expect(await replicas[0].api.as('app-bob').post('/v1/sessions', {})).toMatchObject({
        user_id: 'bob',
      });
      expect((await call('double', { n: 4 })).output.text).toBe('8');
    } finally {
      process.kill(first, 'SIGCONT');
      for (const replica of replicas) await replica.stop();
    }
  });

  it("starts each service but the executor without the providers' keys", async () => {
    const file = join(folder, 'keyless.yaml');
    const providers = {
      main: system.provider.config('openai-chat', { api_key: '${UNSET_KEY}' }),
      other: { type: 'anthropic', model: 'm' },
    };
    writeFileSync(file, JSON.stringify({ providers }));
    const env = { RUNNEL_CONFIG: file };
    await expect(system.runnel.serve('run-executor', env)).rejects.toThrow('UNSET_KEY');
    for (const service of ['audit', 'billing', 'memory', 'stream-gateway'])
      await (await system.runnel.serve(service, env)).stop();
    const { api } = await system.runnel.serve('command-api', env);
    expect(await api.post('/v1/providers/main/validate')).toEqual({
      valid: true,
      key_checked: false,
    });
    expect(await api.once('Hi', { provider: 'main' })).toMatchObject({ status: 'completed' });
  });
});

describe('an extensions file that is wrong', () => {
  it.each([
    ['export const tools = {};', '', 'the default export is required'],
    ['export default { tols: {} };', '', 'did you mean "tools"?'],
    ['export default { tools: { a: {} } };', '', 'tools.a.run must be a function'],
    ['export default {', '', 'cannot load'],
    [
      "export default { tools: { a: { inputSchema: { b: { '~standard': {} } }, run() {} } } };",
      '',
      'wrap it, as in z.object',
    ],
    [
      'export default {};',
      'stores: { keys: { adapter: own } }',
      'must be one of: jetstream, file, memory',
    ],
    [
      'export default { storeAdapters: { own: { open() {} } } };',
      'stores: { keys: { adapter: own } }',
      'separate processes cannot share',
    ],
  ])('%s stops the start with one line', async (source, more, told) => {
    const own = mkdtempSync(join(folder, 'wrong-'));
    writeFileSync(join(own, 'own.mjs'), source);
    writeFileSync(join(own, 'runnel.yaml'), `extensions: ./own.mjs\n${more}`);
    const { code: exit, stderr } = await cli([
      'up',
      '--split',
      '--ephemeral',
      '--config',
      join(own, 'runnel.yaml'),
    ]);
    expect([exit, stderr]).toEqual([1, expect.stringMatching(/^runnel: .*\n$/)]);
    expect(stderr).toContain(told);
  });
});
