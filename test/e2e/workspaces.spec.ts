import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, describe, expect, it } from '@jest/globals';
import { minimalEnv, scratchFolder } from '../support/runnel';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const scratch = realpathSync(scratchFolder());
const root = join(scratch, 'root');
mkdirSync(root);
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

const git = (cwd, ...args) =>
  execFileSync('git', ['-c', 'user.name=t', '-c', 'user.email=t@example.com', ...args], {
    cwd,
    env: minimalEnv({ HOME: scratch }),
    encoding: 'utf8',
    stdio: 'pipe',
  });
let count = 0;

function folderWith(files, { repository = true } = {}) {
  const path = join(root, `w${++count}`);
  mkdirSync(path);
  if (repository) git(path, 'init', '-q');
  write(path, files);
  return path;
}

function write(path, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(path, name)), { recursive: true });
    writeFileSync(join(path, name), content);
  }
}

/** Every byte, mode and link under a folder, `.git` included. */
function stateOf(folder) {
  return readdirSync(folder, { encoding: 'buffer' })
    .sort(Buffer.compare)
    .map((name) => {
      const path = Buffer.concat([Buffer.from(folder), Buffer.from('/'), name]);
      const stats = lstatSync(path);
      const content = stats.isDirectory()
        ? stateOf(path)
        : stats.isSymbolicLink()
          ? readlinkSync(path)
          : readFileSync(path, 'latin1');
      return [name.toString('latin1'), stats.mode, content];
    });
}

function useWorkspaces(shell) {
  const system = useSystem(() => ({
    workspaces: { roots: [root], shell },
    executor: { lease_ms: 1000, drain_ms: 0 },
  }));
  system.options = (path, workspace = {}, more = {}) => ({
    tools: [{ type: 'workspace' }],
    permission_mode: 'bypass_permissions',
    workspace: { path, ...workspace },
    ...more,
  });
  system.calls = (...calls) =>
    system.provider.script((call) =>
      calls.reduce((answer, args) => answer.tool(...args), call).finish(),
    );
  system.results = async (path, ...calls) => {
    system.calls(...calls);
    await system.api.once('Go', system.options(path));
    return system.provider.calls.at(-1).results;
  };
  return system;
}

describe('a workspace', () => {
  const system = useWorkspaces({
    enabled: true,
    sandbox: false,
    timeout_ms: 1500,
    max_output_bytes: 2000,
  });
  const { options, calls, results } = system;
  const ROLLBACK = { rollback_on_failure: true };
  const thenFail = () => system.provider.script((call) => call.refuse(400));

  it('has tools that read, write, edit, list and search, and a diff that git can apply', async () => {
    const path = folderWith({ 'a.txt': 'one\ntwo\n', 'node_modules/x/y.js': 'two' });
    const edit = (old_text, new_text) => ['edit_file', { path: 'a.txt', old_text, new_text }];
    calls(
      edit('one', '$& 1'),
      edit('two', 'TWO'),
      ['write_file', { path: 'new/b.txt', content: 'Two\n' }],
      ['read_file', { path: 'a.txt' }],
      ['list_files', {}],
      ['search_files', { query: 'two' }],
      edit('gone', ''),
    );
    const { workspace } = await system.api.once('Go', options(path));
    expect(system.provider.calls[1].results.slice(3)).toEqual([
      '$& 1\nTWO\n',
      'a.txt\nnew/\nnew/b.txt\nnode_modules/',
      'a.txt:2: TWO\nnew/b.txt:1: Two',
      expect.stringContaining('not in the file'),
    ]);
    expect(workspace).toMatchObject({
      strategy: 'git',
      rolled_back: false,
      diff: {
        files_changed: 2,
        insertions: 3,
        deletions: 2,
        changed_paths: ['a.txt', 'new/b.txt'],
        has_patch: true,
      },
    });
    writeFileSync(join(scratch, 'patch'), workspace.diff.patch);
    git(path, 'apply', '--reverse', join(scratch, 'patch'));
    expect(readFileSync(join(path, 'a.txt'), 'utf8')).toBe('one\ntwo\n');
  });

  it.each([
    ['with history', true],
    ['with no commit', false],
  ])('%s is rolled back to exactly what it was', async (_what, hasHistory) => {
    const odd = ['-rf', 'a b\n"c".txt', 'ünï 会.txt', ':(glob)*', 'back\\slash'];
    const path = folderWith({
      'kept.txt': 'committed\r\n',
      'staged.txt': '1',
      'image.bin': randomBytes(5000),
      '.gitignore': '.env\nbuild/\n',
      '.gitattributes': '* text=auto\n',
      'dir/old.txt': 'old',
      ...Object.fromEntries(odd.map((name) => [name, name])),
    });
    git(path, 'add', '-A');
    if (hasHistory) {
      git(path, 'commit', '-qm', 'first');
      git(path, 'branch', 'other');
      write(path, { 'kept.txt': 'stashed' });
      git(path, 'stash');
    }
    write(path, {
      'staged.txt': '2',
      'untracked.txt': 'mine',
      '.env': 'secret',
      'nested/file': 'in a repository of its own',
    });
    git(path, 'add', 'staged.txt');
    git(join(path, 'nested'), 'init', '-q');
    write(path, { 'staged.txt': '3', 'kept.txt': 'uncommitted\r\n' });
    writeFileSync(Buffer.from(`${path}/latin\xe9`, 'latin1'), 'not UTF-8');
    mkdirSync(join(path, 'empty'));
    symlinkSync('kept.txt', join(path, 'link'));
    chmodSync(join(path, '.env'), 0o600);
    const before = stateOf(path);

    const command = `mv dir moved; ln -s ${scratch} dir; head -c 99 /dev/urandom > image.bin; rm -r -- -rf a*.txt ü* :* back* latin* empty link untracked.txt .gitignore; mkdir -p link/x build; echo > build/out; echo > .env; chmod 777 .env kept.txt; echo > nested/file`;
    calls(['shell', { command }], ['write_file', { path: 'staged.txt', content: 'run' }]);
    thenFail();
    const run = await system.api.once('Go', options(path, ROLLBACK));
    expect(run).toMatchObject({ status: 'failed', workspace: { rolled_back: true, error: null } });
    expect(run.workspace.diff.changed_paths).toEqual(
      expect.arrayContaining([
        ...odd,
        'dir/old.txt',
        'moved/old.txt',
        'image.bin',
        '.env',
        'build/out',
        'nested/file',
      ]),
    );
    expect((await system.api.types(run)).slice(-5)).toEqual([
      'run.failing',
      'workspace.snapshotted',
      'workspace.diffed',
      'workspace.restored',
      'run.failed',
    ]);
    await until(() => !existsSync(join(path, '.git/runnel')));
    expect(stateOf(path)).toEqual(before);
  });

  it.each([
    ['a time-out', { timeout_ms: 1500 }, 'timeout', false],
    ['a policy', { policy: { limits: { max_duration_ms: 1500 } } }, 'policy', false],
    ["the caller's cancel", {}, 'user', true],
  ])('after %s is diffed, and its new file kept: %#', async (_what, more, reason, isKept) => {
    const path = folderWith({});
    calls(['write_file', { path: 'made.txt', content: 'x' }]);
    const silent = system.provider.next();
    const run = await system.api.post('/v1/runs', {
      input: 'Go',
      ...options(path, ROLLBACK, more),
    });
    await silent;
    const ended = await (isKept
      ? system.api.post(`/v1/runs/${run.id}/cancel`)
      : system.api.ended(run));
    expect([
      ended.cancel_reason,
      ended.workspace.diff.changed_paths,
      existsSync(join(path, 'made.txt')),
    ]).toEqual([reason, ['made.txt'], isKept]);
  });

  it('is rolled back by another executor after a crash, and diffed when cancelled while it waits', async () => {
    const [crashing, waiting] = [folderWith({ a: '1' }), folderWith({ a: '1' })];
    calls(['write_file', { path: 'a', content: '2' }]);
    calls(['shell', { command: 'true' }]);
    const paused = await system.api.once(
      'Go',
      options(waiting, {}, { permission_mode: 'accept_edits' }),
    );
    calls(['write_file', { path: 'a', content: '2' }]);
    const silent = system.provider.next();
    const run = await system.api.post('/v1/runs', { input: 'Go', ...options(crashing, ROLLBACK) });
    await silent;
    await system.runnel.killAll();
    thenFail();
    await system.runnel.start();
    expect([
      (await system.api.ended(run)).workspace.rolled_back,
      readFileSync(join(crashing, 'a'), 'utf8'),
    ]).toEqual([true, '1']);
    expect(await system.api.post(`/v1/runs/${paused.id}/cancel`)).toMatchObject({
      status: 'cancelled',
      workspace: { diff: { changed_paths: ['a'] } },
    });
  });

  it('gives a 3 MiB patch back whole from its artifact', async () => {
    const path = folderWith({});
    const content = Array.from(
      { length: 50_000 },
      () => `${randomBytes(32).toString('hex')}\n`,
    ).join('');
    calls(['write_file', { path: 'big.txt', content }]);
    const { diff } = (await system.api.once('Go', options(path))).workspace;
    const { bytes } = await system.api.request('GET', `/v1/artifacts/${diff.patch_ref}`);
    writeFileSync(join(scratch, 'patch'), bytes);
    const copy = folderWith({});
    git(copy, 'apply', join(scratch, 'patch'));
    expect([
      diff.patch,
      diff.insertions,
      bytes.length > 3 * 2 ** 20,
      readFileSync(join(copy, 'big.txt'), 'utf8') === content,
    ]).toEqual([undefined, 50_000, true, true]);
  });

  it.each([
    [{ capture_patch: false }, 1, []],
    [{ max_patch_bytes: 100 }, 1, ['patch_ref']],
    [{}, 1, ['patch']],
    [{}, 3000, ['patch', 'patch_ref']],
  ])('with %j and %d new lines has %j', async (workspace, lines, fields) => {
    calls(['write_file', { path: 'a', content: `${'x'.repeat(99)}\n`.repeat(lines) }]);
    const { diff } = (await system.api.once('Go', options(folderWith({}), workspace))).workspace;
    expect([
      diff.insertions,
      diff.has_patch,
      ['patch', 'patch_ref'].filter((field) => field in diff),
    ]).toEqual([lines, fields.length > 0, fields]);
  });

  it('asks before an edit by default, and takes a link to a folder under its root', async () => {
    const [path, link] = [folderWith({ a: '1' }), join(scratch, 'link')];
    symlinkSync(path, link);
    calls(['read_file', { path: 'a' }], ['write_file', { path: 'a', content: '2' }, 'w']);
    const run = await system.api.once('Go', options(link, {}, { permission_mode: undefined }));
    expect([run.waiting_for, readFileSync(join(path, 'a'), 'utf8')]).toMatchObject([
      [{ kind: 'approval', name: 'write_file' }],
      '1',
    ]);
    const { workspace } = await system.api.post(`/v1/runs/${run.id}/approvals?wait_ms=30000`, {
      call_id: 'w',
      decision: 'approve',
    });
    expect(workspace.diff.changed_paths).toEqual(['a']);
  });

  it('cannot be left by "..", an absolute path or a symlink, nor its .git written to', async () => {
    const path = folderWith({ 'in.txt': 'inside' });
    write(scratch, { 'outside/secret.txt': 'classified' });
    const links = {
      door: join(scratch, 'outside'),
      peek: '../../outside/secret.txt',
      dangling: join(scratch, 'outside/new.txt'),
      alias: '.git',
      fine: 'in.txt',
      loop: 'loop',
    };
    for (const [name, target] of Object.entries(links)) symlinkSync(target, join(path, name));
    execFileSync('mkfifo', [join(path, 'pipe')]);
    const before = stateOf(join(scratch, 'outside'));
    const escapes = [
      '../../outside/secret.txt',
      join(scratch, 'outside/secret.txt'),
      'door/secret.txt',
      'door/new/deep.txt',
      'peek',
      'dangling',
      'loop',
      'pipe',
      'a\u0000b',
    ];
    const writes = [
      ...escapes,
      '.git/config',
      'alias/hooks/pre-commit',
      'sub/.GIT/x',
      'node_modules/x',
    ];
    const answers = await results(
      path,
      ...writes.map((target) => ['write_file', { path: target, content: 'x' }]),
      ...escapes.map((target) => ['read_file', { path: target }]),
      ['list_files', { path: 'door' }],
      ['search_files', { query: 'classified' }],
      ['read_file', { path: 'fine' }],
    );
    expect(answers.filter((text) => !text.startsWith('Error: '))).toEqual([
      '[Nothing matches.]',
      'inside',
    ]);
    expect([answers.join().includes(root), stateOf(join(scratch, 'outside'))]).toEqual([
      false,
      before,
    ]);

    for (const outside of [
      scratch,
      join(path, 'door'),
      `${root}/../outside`,
      'relative',
      join(root, 'missing'),
      join(path, '.git'),
    ]) {
      expect(
        await system.api.refusal('POST', '/v1/runs', { input: 'x', workspace: { path: outside } }),
      ).toEqual([422, 'invalid_workspace']);
    }
  });

  it('without git is diffed by hashes, and refuses a rollback up front', async () => {
    const path = folderWith({ a: '1', b: '2' }, { repository: false });
    calls(['write_file', { path: 'a', content: 'changed' }]);
    expect((await system.api.once('Go', options(path))).workspace).toMatchObject({
      strategy: 'hash',
      diff: { changed_paths: ['a'], has_patch: false },
    });
    for (const workspace of [
      { path, ...ROLLBACK },
      { path, strategy: 'git' },
      { path: folderWith({}), strategy: 'hash', ...ROLLBACK },
    ]) {
      expect(await system.api.refusal('POST', '/v1/runs', { input: 'x', workspace })).toEqual([
        422,
        'invalid_workspace',
      ]);
    }
  });

  it('is written to by one run at a time, also from within, while a reader need not wait', async () => {
    const { api, provider } = system;
    const path = folderWith({ 'sub/a': '1' });
    const first = provider.next();
    const holder = await api.post('/v1/runs', { input: 'First', ...options(path) });
    const call = await first;
    const waiter = await api.post('/v1/runs', { input: 'Second', ...options(join(path, 'sub')) });
    await until(async () => (await api.types(waiter)).includes('run.started'));
    await api.once('Reader', options(path, {}, { permission_mode: 'plan' }));
    expect(provider.calls.map((one) => one.input)).toEqual(['First', 'Reader']);
    call.tool('write_file', { path: 'sub/a', content: '2' }).finish();
    const [one, two] = [await api.ended(holder), await api.ended(waiter)];
    expect([
      one.workspace.diff.files_changed,
      two.workspace.diff.files_changed,
      provider.calls.at(-1).input,
    ]).toEqual([1, 0, 'Second']);
  });

  it('gives its shell no secret, and caps its time and output', async () => {
    const [env, flood, slow] = await results(
      folderWith({}),
      ...['env', 'yes | head -c 1000000', 'sleep 100 & sleep 100'].map((command) => [
        'shell',
        { command },
      ]),
    );
    expect(
      env
        .match(/^\w+(?==)/gm)
        .filter((name) => !['PATH', 'HOME', 'LANG', 'PWD', 'SHLVL', '_'].includes(name)),
    ).toEqual([]);
    expect([flood.length < 2100, flood, slow]).toEqual([
      true,
      expect.stringContaining('cut off at 2000 bytes'),
      expect.stringContaining('stopped after 1500 ms'),
    ]);
  });
});

describe("a workspace's sandboxed shell", () => {
  const system = useWorkspaces({ enabled: true });

  it('sees only the workspace, or does not run at all where there is no sandbox', async () => {
    const path = folderWith({});
    write(scratch, { 'beside.txt': 'classified' });
    git(path, 'init', '-q', 'sub');
    const { result } = await system.api.post(`${(await system.api.session()).path}/control`, {
      method: 'sandbox_setup',
    });
    const [output] = await system.results(path, [
      'shell',
      {
        command: `echo made > made.txt; echo x > .git/HEAD; echo x > sub/.git/HEAD; cat ${scratch}/beside.txt ${system.runnel.data}/api-key; tail -n +3 /proc/net/dev | cut -d: -f1`,
      },
    ]);
    // CI installs bubblewrap, so there the sandbox itself must work.
    if (process.env.CI) expect(result.status).toBe('ready');
    expect(existsSync(join(path, 'made.txt'))).toBe(result.status === 'ready');
    expect(output).not.toMatch(/classified|rnl_|eth0/);
    expect(readFileSync(join(path, 'sub/.git/HEAD'), 'utf8')).toMatch(/^ref:/);
    expect(readFileSync(join(path, '.git/HEAD'), 'utf8')).toMatch(/^ref:/);
  });
});

describe('a workspace among others', () => {
  const system = useSystem(() => ({
    workspaces: {
      roots: [root, '.'],
      off_limits: [join(root, 'private/inner')],
      shell: { enabled: true, sandbox: false },
    },
  }));
  const free = { tools: [{ type: 'workspace' }], permission_mode: 'bypass_permissions' };
  const calls =
    (...args) =>
    (call) =>
      call.tool(...args).finish();
  const fails = (call) => call.refuse(400);
  const undone = (path) => ({ path, rollback_on_failure: true });
  const names = (path) => readdirSync(path).filter((name) => name !== '.git');

  it("cannot hold or lie in Runnel's own data, or in what is off limits", async () => {
    write(root, { 'private/inner/deep/a.txt': 'a' });
    const offLimits = ['private', 'private/inner/deep'].map((path) => join(root, path));
    for (const path of [system.runnel.folder, join(system.runnel.data, 'nats'), ...offLimits])
      expect(
        (await system.api.request('POST', '/v1/runs', { input: 'x', workspace: { path } })).body
          .detail,
      ).toContain('data folder');
  });

  it.each([
    ['makes a repository in it', 'echo more >> a.txt; git init -q'],
    ['makes an ignored folder', 'mkdir node_modules; echo > node_modules/new.js'],
    ['moves a nested repository and an ignored folder', 'mv sub moved; mkdir -p sub/node_modules'],
  ])('is rolled back after a run that %s', async (_name, command) => {
    const path = join(
      folderWith({ 'pkg/a.txt': 'uncommitted', 'pkg/sub/node_modules/m.js': 'm' }),
      'pkg',
    );
    git(join(path, 'sub'), 'init', '-q');
    const before = stateOf(join(path, 'sub'));
    system.provider.script(calls('shell', { command }), fails);
    expect(
      (await system.api.once('x', { ...free, workspace: undone(path) })).workspace,
    ).toMatchObject({ rolled_back: true, error: null });
    expect([
      readdirSync(path),
      readFileSync(join(path, 'a.txt'), 'utf8'),
      stateOf(join(path, 'sub')),
    ]).toEqual([['a.txt', 'sub'], 'uncommitted', before]);
  });

  it('keeps, in a rollback, what may be the only copy of a nested repository', async () => {
    const path = folderWith({ 'old/a': 'a', 'new/a': 'a' });
    git(join(path, 'old'), 'init', '-q');
    system.provider.script(
      calls('shell', { command: 'cp -r old/.git new; rm -rf old/.git' }),
      fails,
    );
    await system.api.once('x', { ...free, workspace: undone(path) });
    expect(existsSync(join(path, 'new/.git/HEAD'))).toBe(true);
  });

  it("gives siblings their turns within their parent's, ahead of a stranger who waits for it", async () => {
    const { api, provider } = system;
    const path = folderWith({ a: 'a' });
    await api.ok('PUT', '/v1/agents/writer', { tools: free.tools, workspace: undone(path) });
    const pending = provider.next();
    const parent = await api.post('/v1/runs', {
      input: 'top',
      ...free,
      tools: [{ type: 'agent', agent_id: 'writer' }],
      workspace: { path },
    });
    const top = await pending;
    const stranger = await api.post('/v1/runs', {
      input: 'stranger',
      ...free,
      workspace: { path },
    });
    await until(async () => (await api.get(`/v1/runs/${stranger.id}`)).status === 'running');
    const writes = (call) => call.tool('write_file', { path: call.input, content: 'x' }).finish();
    const ends = (call) => (call.input === 'bad' ? fails(call) : call.text('ok').finish());
    provider.script(writes, ends, writes, ends);
    top.tool('writer', { input: 'good' }).tool('writer', { input: 'bad' }).finish();
    await Promise.all([parent, stranger].map((run) => api.ended(run)));
    const order = provider.calls.map(({ input }) => input);
    expect([order[1] === order[2], order.slice(-2), names(path)]).toEqual([
      true,
      ['top', 'stranger'],
      ['a', 'good'],
    ]);
  });

  it('gives the child of an ended run a turn and a snapshot of its own', async () => {
    const { api, provider } = system;
    const [path, session] = [folderWith({ a: 'a' }), await api.session()];
    const parent = await api.turn(session, 'x', { workspace: { path } });
    provider.script(calls('write_file', { path: 'child', content: 'x' }));
    expect(
      (await api.turn(session, 'y', { ...free, parent_run_id: parent.id })).workspace.diff
        .changed_paths,
    ).toEqual(['child']);
  });

  it.each([
    ['its own', false],
    ["its parent's too", true],
  ])(
    "is rolled back when a parent's policy ends the child, with the rollback %s",
    async (_name, both) => {
      const { api, provider } = system;
      const path = folderWith({ a: 'a' });
      await api.ok('PUT', '/v1/agents/writer', { tools: free.tools, workspace: undone(path) });
      const write = (name) => calls('write_file', { path: name, content: 'x' });
      provider.script(
        ...(both ? [write('top')] : []),
        calls('writer', { input: 'go' }),
        write('half'),
        write('over'),
      );
      const tools = [{ type: 'agent', agent_id: 'writer' }, ...(both ? free.tools : [])];
      const run = await api.once('top', {
        ...free,
        tools,
        policy: { limits: { max_tool_calls: both ? 3 : 2 } },
        ...(both && { workspace: undone(path) }),
      });
      await api.ended({ id: run.child_run_ids[0] });
      expect([run.cancel_reason, names(path)]).toEqual(['policy', ['a']]);
    },
  );

  it("keeps an agent's stricter mode under a looser parent, and a session's in a user's fork", async () => {
    const { api, provider } = system;
    const workspace = { path: folderWith({ a: 'a' }) };
    await api.ok('PUT', '/v1/agents/reader', {
      tools: free.tools,
      permission_mode: 'plan',
      workspace,
    });
    provider.script(calls('reader', { input: 'go' }));
    await api.once('top', { ...free, tools: [{ type: 'agent', agent_id: 'reader' }] });

    const session = await api.session({ user_id: 'u', run_defaults: { ...free, workspace } });
    await api.patch(`${session.path}/runtime`, { permission_mode: 'plan' });
    const user = api.as((await api.post('/v1/tokens', { user_id: 'u' })).token);
    await user.turn(
      { path: `/v1/sessions/${(await user.post(`${session.path}/fork`, {})).id}` },
      'x',
    );
    for (const { toolNames } of [provider.calls[1], provider.calls.at(-1)])
      expect([toolNames.includes('read_file'), toolNames.includes('write_file')]).toEqual([
        true,
        false,
      ]);
    expect(await user.refusal('PATCH', `${session.path}/runtime`, { tools: null })).toEqual([
      403,
      'forbidden',
    ]);
  });
});
