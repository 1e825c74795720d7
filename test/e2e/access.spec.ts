import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { OPERATION_LIST } from '@runnel/contracts';
import { WebSocket } from 'ws';
import { watch } from '../support/api';
import { codeOf, grpcClient } from '../support/grpc';
import { readStream, withNats } from '../support/nats';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const HOOKS = 'http://127.0.0.1:1/hooks';
const system = useSystem(() => ({
  allowed_webhook_urls: [HOOKS],
  cors: { origins: ['https://app.example'] },
}));
let grpc, owner, ids, intruders, before;

/** The least that each operation needs besides the ids in its path. */

const BODIES = {
  StartRun: { input: 'x' },
  RunOnce: { input: 'x' },
  CreateKey: { scopes: ['read'] },
  CreateToken: { user_id: 'x' },
  PutPrompt: { template: 'x' },
  SubmitToolResult: { call_id: 'x' },
  DecideApproval: { call_id: 'x', decision: 'approve' },
  CancelForApproval: { tool_name: 'x' },
  ControlSession: { method: 'sandbox_setup' },
  AddMessages: { messages: [{ role: 'user', content: [{ type: 'text', text: 'x' }] }] },
  GiveFeedback: { score: 1 },
  CreateWebhook: { url: HOOKS },
  CreateMemory: { content: 'x' },
  UploadFile: { filename: 'a.txt', data: 'aGk=' },
  AddCredits: { amount_usd: '1' },
  AdjustBalance: { amount_usd: '1', reason: 'A mistake' },
};

/** Operations whose path names nothing that must exist: they act on the caller's own tenant. */
const NAMES_ITS_OWN = [
  'PutAgent',
  'PutPrompt',
  'GetProvider',
  'ValidateProvider',
  'AddCredits',
  'AdjustBalance',
  'RevokeUserTokens',
  'EraseUser',
];
/** Every name has an account in every tenant. */
const READS_ACCOUNT = ['GetAccount', 'ListLedger'];
const idFor = (name, field) => (NAMES_ITS_OWN.includes(name) ? 'main' : ids[field]);

const snapshot = () =>
  Promise.all(
    [
      `/v1/sessions/${ids.session_id}/events`,
      `/v1/files/${ids.file_id}`,
      '/v1/keys',
      '/v1/consumers',
      '/v1/webhooks',
      '/v1/agents',
      '/v1/settings',
      '/v1/memories?user_id=alice',
      '/v1/accounts/alice',
    ].map(owner.get),
  );

beforeAll(async () => {
  const keyFor = (tenant, scope) => system.api.post('/v1/keys', { tenant, scopes: [scope] });
  const ownKey = await keyFor('owner', 'admin');
  owner = system.api.as(ownKey.key);
  const session = await owner.session({ user_id: 'alice' });
  const image = {
    type: 'image',
    media_type: 'image/png',
    data: randomBytes(300_000).toString('base64'),
  };
  const run = await owner.start(session, [{ role: 'user', content: [image] }], { start: false });
  const otherRun = await owner.start(session, 'other', { start: false });
  ids = {
    session_id: session.id,
    run_id: run.id,
    message_id: (await owner.get(`${session.path}/messages`)).data[0].id,
    ref: (await owner.get(`${session.path}/messages`)).data[0].content[0].ref,
    agent_id: (await owner.ok('PUT', '/v1/agents/private', {})).id,
    prompt_id: (await owner.ok('PUT', '/v1/prompts/private', { template: 'x' })).id,
    provider_id: 'main',
    memory_id: (await owner.post('/v1/memories', { content: 'x', scope: { user_id: 'alice' } })).id,
    file_id: (await owner.post('/v1/files', { ...BODIES.UploadFile, user_id: 'alice' })).id,
    account_id: 'alice',
    balance: (await owner.post('/v1/accounts/alice/credits', { amount_usd: '4711.25' }))
      .balance_usd,
    key_id: ownKey.id,
    consumer_id: (await owner.post('/v1/consumers')).id,
    webhook_id: (await owner.post('/v1/webhooks', { url: HOOKS })).id,
    delivery_id: 'any',
    index: 0,
  };
  intruders = {
    nobody: undefined,
    stranger: (await keyFor('stranger', 'admin')).key,
    bob: (await owner.post('/v1/tokens', { user_id: 'bob' })).token,
    reader: (await keyFor('owner', 'read')).key,
    writer: (await keyFor('owner', 'write')).key,
    viewer: new URL(otherRun.stream_url).searchParams.get('token'),
  };
  grpc = grpcClient(system.runnel.info.grpc);
  before = await snapshot();
});
afterAll(() => grpc.close());

const TRANSPORTS = {
  async HTTP(credential, name, { method, path }) {
    const { status, body } = await system.api.as(credential).request(
      method,
      path.replace(/\{(\w+)\}/g, (_, field) => idFor(name, field)),
      BODIES[name],
    );
    return { code: status < 300 ? 'ok' : body.code, body };
  },
  gRPC(credential, name, { path }) {
    const named = Array.from(path.matchAll(/\{(\w+)\}/g), ([, field]) => [
      field,
      idFor(name, field),
    ]);
    return grpc
      .call(credential, name, {
        ...Object.fromEntries(named),
        ...BODIES[name],
        ...(name === 'CreateMemory' && { content: { stringValue: 'x' } }),
      })
      .then(
        (body) => ({ code: 'ok', body }),
        (error) => ({ code: codeOf(error) }),
      );
  },
};

/** Written out, so that a wrong scope in the contract fails here. */
const ADMIN =
  /Key|Consumer|Webhook|UpdateSettings|Credits|Adjust|Audit|EraseUser|ClearMemories|Measures/;
const NOT_FOR_USERS =
  /Key|Consumer|Webhook|Settings|Agent|Token|Provider|Prompts?$|Credits|Adjust|Audit|EraseUser|ClearMemories|Usage|SignIn|Measures|ListCalls|GetCall/;

describe.each(Object.keys(TRANSPORTS))('over %s', (transport) => {
  it.each(OPERATION_LIST)("%s gives nothing of another's away", async (name, operation) => {
    const attempt = (who) => TRANSPORTS[transport](intruders[who], name, operation);
    const isTargeted = operation.path.includes('{') && !NAMES_ITS_OWN.includes(name);
    const isWrite = operation.method !== 'GET' && !['DrainSession', 'CreateSignIn'].includes(name);

    expect([(await attempt('nobody')).code, (await attempt('viewer')).code]).toEqual([
      'unauthenticated',
      'unauthenticated',
    ]);
    if (isWrite || ADMIN.test(name)) expect((await attempt('reader')).code).toBe('forbidden');
    if (ADMIN.test(name)) expect((await attempt('writer')).code).toBe('forbidden');
    for (const who of ['stranger', 'bob']) {
      const { code, body } = await attempt(who);
      if ((who === 'bob' && NOT_FOR_USERS.test(name)) || name === 'GetMeasures')
        expect(code).toBe('forbidden');
      else if (isTargeted && !(who === 'stranger' && READS_ACCOUNT.includes(name)))
        expect(code).toMatch(/_not_found$/);
      else
        expect([
          code,
          [
            'session_id',
            'run_id',
            'key_id',
            'consumer_id',
            'webhook_id',
            'memory_id',
            'balance',
          ].filter((field) => JSON.stringify(body).includes(ids[field])),
        ]).toEqual(['ok', []]);
    }
  });

  it("left the owner's resources as they were", async () => {
    expect(await snapshot()).toEqual(before);
  });
});

describe.each(['run', 'session'])("a %s's stream", (kind) => {
  const url = () => `${system.runnel.info.gateway_url}/v1/${kind}s/${ids[`${kind}_id`]}/stream`;
  const headers = (credential) => (credential ? { authorization: `Bearer ${credential}` } : {});
  const OPENERS = {
    async SSE(credential) {
      const response = await fetch(url(), { headers: headers(credential) });
      return response.ok ? response.body.cancel().then(() => 'ok') : (await response.json()).code;
    },
    WebSocket: (credential) =>
      new Promise((resolve) => {
        const socket = new WebSocket(url(), { headers: headers(credential) });
        socket.on('open', () => resolve(socket.close() ?? 'ok'));
        socket.on('unexpected-response', (_, response) =>
          response.once('data', (data) => resolve(JSON.parse(data).code)),
        );
      }),
    gRPC: (credential) =>
      new Promise((resolve) => {
        const call = grpc.stream(credential, { [`${kind}_id`]: ids[`${kind}_id`] });
        call
          .once('data', () => resolve(call.cancel() ?? 'ok'))
          .on('error', (error) => resolve(codeOf(error)));
      }),
  };

  it.each(Object.keys(OPENERS))(
    'opens over %s only for its own tenant and user',
    async (protocol) => {
      const { token: alice } = await owner.post('/v1/tokens', { user_id: 'alice' });
      const { nobody, stranger, bob, viewer, reader } = intruders;
      const missing = `${kind}_not_found`;
      expect(
        await Promise.all(
          [nobody, `${alice}x`, stranger, bob, viewer, reader, alice].map(OPENERS[protocol]),
        ),
      ).toEqual(['unauthenticated', 'unauthenticated', missing, missing, missing, 'ok', 'ok']);
    },
  );
});

describe('a user token', () => {
  const userApi = async (body) => owner.as((await owner.post('/v1/tokens', body)).token);

  it('makes sessions for its own user, and cannot choose a provider', async () => {
    const carol = await userApi({ user_id: 'carol' });
    const run = await carol.once('Hi');
    expect((await carol.get('/v1/sessions')).data).toMatchObject([
      { id: run.session_id, user_id: 'carol' },
    ]);
    expect((await carol.get('/v1/sessions?user_id=alice')).data).toEqual([]);
    expect(await carol.refusal('POST', '/v1/sessions', { id: ids.session_id })).toEqual([
      404,
      'session_not_found',
    ]);
    const refused = [
      { session: { user_id: 'alice' } },
      { provider: 'main' },
      { provider_options: {} },
      { routing: { prefer: ['openai'] } },
      { workspace: { path: '/' } },
      { permission_mode: 'bypass_permissions' },
      { session: { run_defaults: { provider: 'main' } } },
    ];
    for (const more of refused)
      expect(await carol.refusal('POST', '/v1/runs', { input: 'x', ...more })).toEqual([
        403,
        'forbidden',
      ]);
  });

  it('stops working when it expires', async () => {
    const brief = await userApi({ user_id: 'alice', ttl_ms: 50 });
    expect(
      (await until(async () => (await brief.request('GET', '/v1/sessions')).body.detail)).includes(
        'expired',
      ),
    ).toBe(true);
  });
});

describe('a list', () => {
  it.each(OPERATION_LIST.filter(([name]) => name.startsWith('List')))(
    '%s answers with data and a cursor',
    async (name, operation) => {
      const { body } = await TRANSPORTS.HTTP(owner.key, name, operation);
      expect(body).toMatchObject({ data: expect.any(Array), next_cursor: null });
    },
  );
});

describe('a feature', () => {
  it.each([
    ['memory', { memory: { recall: true } }],
    ['workspaces', { workspace: { path: '/' } }],
    ['mcp', { tools: [{ type: 'mcp', server: 'files' }] }],
  ])('such as %s is refused to a run of the tenant that has it off', async (feature, options) => {
    const api = system.api.as(
      (await system.api.post('/v1/keys', { tenant: feature, scopes: ['admin'] })).key,
    );
    await api.patch('/v1/settings', { features: { [feature]: false } });
    const attempt = (caller) =>
      caller.refusal('POST', '/v1/runs', { input: 'x', start: false, ...options });
    expect(await attempt(api)).toEqual([403, 'feature_disabled']);
    expect(await attempt(system.api)).not.toContain('feature_disabled');
  });
});

describe('a key', () => {
  it("is stored only as a digest, is refused in a URL, and manages no other tenant's keys", async () => {
    const stored = await withNats(system.runnel.info.nats_url, (manager) =>
      readStream(manager, 'RUNNEL_LOG'),
    );
    expect(stored.filter((message) => message.string().includes(owner.key.slice(-43)))).toEqual([]);
    expect(
      (await watch(`${system.runnel.info.url}/v1/runs/${ids.run_id}/stream?token=${owner.key}`))
        .response.status,
    ).toBe(401);
    expect(
      await owner.refusal('POST', '/v1/keys', { tenant: 'stranger', scopes: ['read'] }),
    ).toEqual([403, 'forbidden']);
    expect(await owner.refusal('POST', '/v1/keys', { scopes: ['root'] })).toEqual([
      400,
      'invalid_scope',
    ]);
  });

  it('is checked without Postgres, by a replica that has never seen it', async () => {
    const thaw = system.runnel.freezePostgres();
    try {
      const { api } = await system.runnel.serve('command-api');
      expect((await api.as(intruders.reader).get(`/v1/runs/${ids.run_id}`)).id).toBe(ids.run_id);
    } finally {
      thaw();
    }
  });
});

describe('a browser', () => {
  it('may call and stream from a configured origin, and from no other', async () => {
    const { stream_url } = await system.api.once('Hi');
    const allowed = async (origin, url, init) => {
      const response = await fetch(url, { ...init, headers: { origin, ...init?.headers } });
      await response.arrayBuffer();
      return response.headers.get('access-control-allow-origin');
    };
    const preflight = {
      method: 'OPTIONS',
      headers: {
        'access-control-request-method': 'PATCH',
        'access-control-request-headers': 'authorization',
      },
    };
    for (const [url, init] of [
      [stream_url],
      [`${system.api.url}/v1/sessions`],
      [`${system.api.url}/v1/sessions/x`, preflight],
    ]) {
      expect([
        await allowed('https://app.example', url, init),
        await allowed('https://other.example', url, init),
      ]).toEqual(['https://app.example', null]);
    }
  });
});
