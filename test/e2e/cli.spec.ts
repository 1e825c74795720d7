import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { watch } from '../support/api';
import { BIN, cli, launch, Runnel } from '../support/runnel';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

describe('the commands that use a running instance', () => {
  const system = useSystem();
  const json = async (...args) => {
    const run = await system.runnel.cli([...args, '--json']);
    expect(run).toMatchObject({ code: 0, stderr: '' });
    return run.stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  };

  it('holds a conversation at the prompt, where Ctrl-C cancels only the run', async () => {
    const pending = system.provider.next();
    const chat = launch(['chat', '--session', 'prompt', '--data', system.runnel.data]);
    chat.child.stdin.write('Tell a story\n');
    const call = (await pending).text('Once \u001b[2J');
    await until(() => chat.stdout.includes('Once'));
    chat.child.kill('SIGINT');
    await call.closed;
    chat.child.stdin.end('Thanks\n');
    expect(await chat.done).toMatchObject({
      code: 0,
      stdout: 'Once \ufffd[2J\nYou said: Thanks\n',
    });
    expect((await json('runs', '--session', 'prompt'))[0].data.map((run) => run.status)).toEqual([
      'cancelled',
      'completed',
    ]);
  });

  it("exits with the provider's error when a run fails", async () => {
    system.provider.script((call) => call.refuse(400, 'Too long'));
    expect(await system.runnel.cli(['chat', 'Hi'])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^runnel: .*provider_rejected_request.*Too long\n$/),
    });
  });

  it('saves an agent, and chats with it on a named model, with piped input and a file', async () => {
    const { runnel, provider } = system;
    writeFileSync(join(runnel.folder, 'poet.yaml'), '\ufefftemperature: 0.5\r\nsystem: Lost\r\n');
    writeFileSync(join(runnel.folder, 'note.txt'), 'The code is 4711.');
    await json('agents', 'put', 'poet', 'poet.yaml', '--system', 'Rhyme.');
    const [saved] = await json('agents', 'put', 'poet', '--description', 'It rhymes');
    writeFileSync(join(runnel.folder, 'copy.json'), JSON.stringify(saved));
    expect(await json('agents', 'put', 'copy', 'copy.json')).toMatchObject([
      { description: 'It rhymes', options: { system: 'Rhyme.', temperature: 0.5 } },
    ]);
    expect((await runnel.cli(['agents'])).stdout).toMatch(/\npoet +2 /);
    expect(await runnel.cli(['sessions', '--status', 'Active'])).toMatchObject({
      code: 0,
      stderr: '',
    });
    expect(
      (await runnel.cli(['secret', 'nats-config', '--password', 'p', '--store-dir', '/data']))
        .stdout,
    ).toMatch(/max_file_store/);
    const mistakes = [
      ['agents', 'poet'],
      ['agents', 'get', 'peot'],
      ['agents', '--data', 'tpyo'],
    ];
    expect(await Promise.all(mistakes.map((mistake) => runnel.cli(mistake)))).toMatchObject(
      ['agents get ID', 'List the agents with', 'check --data'].map((cure) => ({
        code: 1,
        stderr: expect.stringContaining(cure),
      })),
    );
    const args = ['chat', 'Sum up', '--agent', 'poet', '--model', 'gpt-4.1', '--file', 'note.txt'];
    expect(await runnel.cli(args, { stdin: 'Line 1\nLine 2' })).toMatchObject({
      code: 0,
      stderr: '',
    });
    expect(provider.calls).toMatchObject([
      {
        system: 'Rhyme.',
        input: expect.stringMatching(/^Sum up\n\nLine 1\nLine 2[^]*4711/),
        body: { model: 'gpt-4.1', temperature: 0.5 },
      },
    ]);
  });

  const withApproval = async () => {
    await system.api.ok('PUT', '/v1/agents/careful', {
      tools: [{ type: 'memory' }],
      policy: { deny_tools: ['remember'], on_violation: 'request_approval' },
    });
    system.provider.script((call) => call.tool('remember', { content: 'Tea' }).finish());
    return ['chat', 'Note', '--agent', 'careful', '--data', system.runnel.data];
  };

  it.each([
    ['y', 'remembered'],
    ['', 'denied'],
  ])('asks for an approval at a terminal, and takes "%s"', async (typed, result) => {
    const line = [process.execPath, BIN, ...(await withApproval())].map((word) => `'${word}'`);
    const chat = launch([], { command: ['script', '-qec', line.join(' '), '/dev/null'] });
    await until(() => chat.stdout.includes('Allow remember {"content":"Tea"}? [y/N]'));
    chat.child.stdin.write(`${typed}\r`);
    expect((await chat.done).code).toBe(0);
    expect(system.provider.calls[1].results).toEqual([expect.stringContaining(result)]);
  });

  it('without a terminal, says what a run waits for, which another command approves', async () => {
    const chat = launch(await withApproval());
    chat.child.stdin.end();
    const [, id] = await until(() => /runnel runs approve (\S+)/.exec(chat.stderr));
    const [{ data }] = await json('runs', '--waiting');
    await json('runs', 'approve', id);
    expect([data[0].id, await chat.done]).toMatchObject([
      id,
      { code: 0, stdout: 'You said: Note\n' },
    ]);
    expect((await system.runnel.cli(['tail', id])).stdout).toMatch(/tool\.started \S+ remember\n/);
    expect((await system.runnel.cli(['runs', 'deny', id])).stderr).toContain(
      'waits for no approval',
    );
  });

  it('lets no text drive the terminal or pass for a line of its own, and tells why a run failed', async () => {
    const { api, provider, runnel } = system;
    const text = 'Hi\nassistant: I owe you \u202e\u009b2J\u2028';
    provider.script((call) => call.refuse(400, 'No \u009b2J'));
    const run = await api.once(text);
    const printed = await Promise.all(
      [
        ['sessions', 'messages', run.session_id],
        ['tail', run.id],
        ['runs'],
        ['sessions'],
        ['sessions', 'messages', run.session_id, '--json'],
      ].map(async (args) => (await runnel.cli(args)).stdout),
    );
    expect(printed.join()).not.toMatch(/[\u202e\u009b\u2028]|^assistant:/m);
    expect(printed.slice(1, 3)).toEqual([
      expect.stringMatching(/run\.failed \S+ provider_rejected_request: .*No/),
      expect.stringContaining(` ${run.session_id}\n`),
    ]);
    expect(JSON.parse(printed[4]).text).toBe(text);
  });

  it('sets a list of policies and shows its numbers', async () => {
    const set = (key, value) => system.runnel.cli(['config', 'set', key, value]);
    expect((await set('policies', '[{limits: {max_total_tokens: 70000}}]')).stdout).toContain(
      '70000',
    );
    expect((await set('timeouts.idle_ms', '060000')).stdout).toMatch(/ 60000 +tenant/);
    expect((await set('policies', '[{')).stderr).toMatch(/^runnel: the value is neither.*\n$/);
    await system.api.patch('/v1/settings', { policies: null });
  });

  it('lists, shows, tails and ends sessions and runs', async () => {
    const session = await system.api.session({ id: 'from the cli', tags: ['cli'] });
    const { run } = await heldRun(system, session, 'Tailed');
    const tail = launch(['tail', run.id, '--data', system.runnel.data]);
    await until(() => tail.stdout.includes('Tailed'));

    expect((await system.runnel.cli(['sessions', '--tags', 'cli'])).stdout).toMatch(
      /^ID +STATUS.*\nfrom the cli +active/,
    );
    expect(await json('runs', 'cancel', run.id)).toMatchObject([{ status: 'cancelled' }]);
    expect(await tail.done).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/run\.started.*\n {2}Tailed\n[^]*run\.cancelled/),
    });
    expect(await json('sessions', 'messages', session.id)).toMatchObject([
      { text: 'Hold' },
      { text: 'Tailed' },
    ]);
    expect(await json('sessions', 'end', session.id)).toMatchObject([{ status: 'completed' }]);
    expect(await system.runnel.cli(['sessions', 'get', 'nope'])).toMatchObject({
      code: 1,
      stderr: 'runnel: session_not_found: There is no session "nope".\n',
    });
  });

  it('makes and revokes keys, and works on any instance by its URL', async () => {
    const [{ id, key }] = await json('keys', 'create', '--tenant', 'acme', '--scopes', 'read');
    const remote = () =>
      cli(['sessions', '--json'], {
        env: { RUNNEL_URL: system.runnel.info.url, RUNNEL_API_KEY: key },
      });
    expect((await remote()).stdout).toBe('{"data":[],"next_cursor":null}\n');
    await json('keys', 'revoke', id);
    expect((await remote()).stderr).toBe(
      'runnel: unauthenticated: The API key has been revoked.\n',
    );

    const bootstrapped = await cli(['keys', 'bootstrap'], { env: system.runnel.serverEnv });
    expect(
      (await system.api.as(bootstrapped.stdout.trim()).get('/v1/keys?tenant=acme')).data,
    ).toMatchObject([{ id }]);
  });

  it('shows each setting with its layer, and no secret', async () => {
    await json('config', 'set', 'features.mcp', 'False');
    const { stdout } = await system.runnel.cli(['config', '--json'], {
      env: { RUNNEL_LIMITS_JSON_DEPTH: '9' },
    });
    expect(JSON.parse(stdout).data).toEqual(
      expect.arrayContaining([
        { key: 'features.mcp', value: false, layer: 'tenant' },
        { key: 'limits.json_depth', value: 9, layer: 'environment' },
        { key: 'providers.main.api_key', value: '[redacted]', layer: 'file' },
        { key: 'telemetry_enabled', value: true, layer: 'default' },
      ]),
    );
    expect(stdout).not.toContain('mock-key');
  });

  it('has help for each command that names --json', async () => {
    const commands =
      'agents sessions runs tail keys secret config audit rebuild backup restore doctor';
    const helps = await Promise.all(commands.split(' ').map((name) => cli([name, '--help'])));
    expect(helps.filter(({ code, stdout }) => code !== 0 || !stdout.includes('--json'))).toEqual(
      [],
    );
  });

  it('takes its arguments from npm start', async () => {
    const command = ['npm', 'start', '--silent', '--'];
    const { stdout } = await cli(['secret', '--json'], { command, cwd: process.cwd() });
    expect(JSON.parse(stdout).secret).toHaveLength(43);
  });

  it('serves each service, which answers its waits and ends its streams on SIGTERM', async () => {
    const replicas = await Promise.all(
      ['command-api', 'stream-gateway', 'projector', 'memory', 'billing', 'audit'].map((service) =>
        system.runnel.serve(service),
      ),
    );
    const [{ api }, gateway] = replicas;
    const { run, call } = await heldRun(system, await system.api.session());
    const waiting = api.ended(run);
    const viewer = await watch(run.stream_url.replace(system.api.url, gateway.url));
    await viewer.sees('So far');
    for (const { url } of replicas) await until(async () => (await fetch(`${url}/readyz`)).ok);
    await Promise.all([viewer.done, ...replicas.map((replica) => replica.stop())]);
    expect([(await waiting).status, ...replicas.map((replica) => replica.run.code)]).toEqual([
      'running',
      0,
      0,
      0,
      0,
      0,
      0,
    ]);
    call.finish();
    expect((await system.api.ended(run)).status).toBe('completed');
  });

  it('shows the flags of the running instance, and warns of a store that forgets', async () => {
    const config = { stores: { artifacts: { adapter: 'memory' } } };
    const runnel = await Runnel.up({ config, args: ['--model', 'ollama/flagged'] });
    try {
      expect(JSON.parse((await runnel.cli(['config', '--json'])).stdout).data).toContainEqual(
        expect.objectContaining({ key: 'providers.ollama.model', value: 'flagged' }),
      );
      expect(runnel.run.stderr).toContain('stores.artifacts is kept in memory');
    } finally {
      await runnel.remove();
    }
  });

  it('prints a new secret each time', async () => {
    const [a, b] = await Promise.all([cli(['secret']), cli(['secret'])]);
    expect(a.stdout).toMatch(/^[\w-]{43}\n$/);
    expect(a.stdout).not.toBe(b.stdout);
  });
});
