import { once } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import { chained } from '@runnel/audit/domain';
import { WebSocket } from 'ws';
import { grpcClient } from '../support/grpc';
import { withNats } from '../support/nats';
import { query } from '../support/postgres';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const system = useSystem();
const sql = (text, values) => query(system.runnel.info.database_url, text, values);

let tenants = 0;
async function auditedTenant() {
  const tenant = `t${++tenants}`;
  const { id, key } = await system.api.post('/v1/keys', { tenant, scopes: ['admin'] });
  const api = system.api.as(key);
  const run = await api.once('A private matter');
  await api.get('/v1/usage');
  return { tenant, api, run, keyId: id, entries: (await api.get('/v1/audit')).data };
}

describe('the audit log', () => {
  it('says who did what, for every event, without its content', async () => {
    const { api, run, keyId, entries } = await auditedTenant();
    const { data: events } = await api.get(`/v1/sessions/${run.session_id}/events`);
    const { data } = await api.get(`/v1/audit?session_id=${run.session_id}`);
    expect(data.map(({ action, time }) => [action, time])).toEqual(
      events.map(({ type, time }) => [type, time]),
    );
    expect((await api.get(`/v1/audit?actor=${keyId}&action=run.requested`)).data).toMatchObject([
      { run_id: run.id },
    ]);
    expect((await api.get('/v1/audit?order=desc&limit=1')).data).toEqual(entries.slice(-1));
    const [last, first] = ['9999-12-31T23:59:59-05:00', '0000-01-01T00:00:00%2B05:00'];
    expect((await api.get(`/v1/audit?before=${last}&since=${first}&limit=1`)).data).toHaveLength(1);
    expect((await api.get(`/v1/audit?since=${last}`)).data).toEqual([]);
    expect((await api.get('/v1/audit?before=2000-01-01T00:00:00Z')).data).toEqual([]);
    expect(JSON.stringify(entries)).not.toContain('private');
    expect(await api.get('/v1/audit/verify')).toMatchObject({
      valid: true,
      entries: entries.length,
    });
  });

  it("covers a tenant's other events, and a refusal at the gateway", async () => {
    const { api, keyId, entries } = await auditedTenant();
    const { id } = await api.post('/v1/memories', { content: 'A private matter' });
    await api.ok('DELETE', `/v1/memories/${id}`);
    await api.post('/v1/accounts/ann/credits', { amount_usd: '1' });
    const revoked = await api.post('/v1/keys', { scopes: ['read'] });
    await api.ok('DELETE', `/v1/keys/${revoked.id}`);
    await api.as(revoked.key).request('GET', '/v1/models');
    const { data } = await api.get(`/v1/audit?since=${entries.at(-1).time}`);
    expect(data.map(({ actor, action }) => [actor, action])).toEqual(
      expect.arrayContaining([
        ...[
          'memory.created',
          'memory.forgotten',
          'account.credited',
          'key.created',
          'key.revoked',
        ].map((action) => [keyId, action]),
        [revoked.id, 'access.refused'],
      ]),
    );
    expect(data.map(({ action }) => action)).not.toContain('session.created');
  });

  const TAMPERING = {
    'a changed row': async (tenant) => (
      await sql(`update audit.entries set actor = 'other' where tenant = $1 and sequence = 3`, [
        tenant,
      ]),
      3
    ),
    'a removed row': async (tenant) => (
      await sql('delete from audit.entries where tenant = $1 and sequence = 3', [tenant]),
      3
    ),
    'a cut tail': async (tenant) => (
      await sql('delete from audit.entries where tenant = $1 and sequence >= 4', [tenant]),
      4
    ),
    'a row inserted at the start': (tenant) => insertAt(tenant, 0),
    'a row inserted at the end': (tenant, entries) => insertAt(tenant, entries.length + 1),
    async 'a row inserted between two'(tenant) {
      await sql(
        'update audit.entries set sequence = -sequence where tenant = $1 and sequence >= 3',
        [tenant],
      );
      await sql(
        'update audit.entries set sequence = 1 - sequence where tenant = $1 and sequence < 0',
        [tenant],
      );
      return insertAt(tenant, 3);
    },
    async 'a recomputed chain'(tenant, entries) {
      for (const { sequence, actor, hash } of chained(
        { tenant, length: 0, hash: '' },
        entries.with(2, { ...entries[2], actor: 'other' }),
      ))
        await sql(
          'update audit.entries set actor = $3, hash = $4 where tenant = $1 and sequence = $2',
          [tenant, sequence, actor, hash],
        );
      return 3;
    },
  };
  async function insertAt(tenant, sequence) {
    await sql(
      'insert into audit.entries select tenant, $2, time, actor, action, resource, run_id, digest, hash from audit.entries where tenant = $1 and sequence = 1',
      [tenant, sequence],
    );
    return sequence;
  }

  it.each(Object.keys(TAMPERING))('finds %s', async (kind) => {
    const { tenant, api, entries } = await auditedTenant();
    const first_bad_entry = await TAMPERING[kind](tenant, entries);
    expect(await api.get('/v1/audit/verify')).toMatchObject({ valid: false, first_bad_entry });
    expect((await system.api.get('/v1/audit/verify')).valid).toBe(true);
  });

  it('is verified from the command line, which fails if it is not valid', async () => {
    const { tenant, api } = await auditedTenant();
    const verify = () =>
      system.runnel.cli(['audit', 'verify'], {
        env: { RUNNEL_URL: api.url, RUNNEL_API_KEY: api.key },
      });
    expect(await verify()).toMatchObject({ code: 0, stdout: expect.stringContaining('is valid') });
    await TAMPERING['a changed row'](tenant);
    expect(await verify()).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('NOT valid at entry 3'),
    });
  });

  it('records a refusal whichever way it came in', async () => {
    const { api, run, keyId } = await auditedTenant();
    const { info } = system.runnel;
    const reader = await api.post('/v1/keys', { scopes: ['read'] });
    const { token } = await api.post('/v1/tokens', { user_id: 'eve' });
    const memory = await api.post('/v1/memories', { content: 'Mine', scope: { user_id: 'ann' } });
    const consumer = await api.post('/v1/consumers', {});
    const { ticket } = await api.post('/v1/sign-ins', {});
    const streamToken = new URL(run.stream_url).searchParams.get('token');

    const grpc = grpcClient(info.grpc);
    await once(grpc.stream(token, { run_id: run.id }), 'error').finally(() => grpc.close());
    const session = await api.session();
    const socket = new WebSocket(session.stream_url.replace('http', 'ws'), {
      headers: { authorization: `Bearer ${reader.key}` },
    });
    const own = await api.turn(session, 'Hi');
    const refused = new Promise((resolve) =>
      socket.on('message', (data) => JSON.parse(data).type === 'error' && resolve()),
    );
    await until(() => socket.readyState === WebSocket.OPEN);
    socket.send(JSON.stringify({ type: 'cancel', run_id: own.id }));
    await refused.finally(() => socket.close());
    await api.as(streamToken).request('GET', '/v1/models');
    await api.as(streamToken).request('GET', '/v1/ai-sdk/chat/x');
    await api.as(streamToken).request('GET', `/v1/runs/${own.id}/stream`);
    await api.as(token).request('GET', `/v1/memories/${memory.id}`);
    await api.as(token).request('GET', '/v1/accounts/ann');
    await api.as(token).request('POST', '/v1/sessions', { id: session.id });
    for (let use = 0; use < 2; use++) await api.request('POST', '/console/sign-in', { ticket });
    const url = Object.assign(new URL(info.nats_url), {
      username: consumer.user,
      password: 'wrong',
    });
    await expect(withNats(url.href, () => undefined)).rejects.toThrow(/Authorization/i);

    const expected = [
      ['user:eve', 'StreamEvents'],
      [reader.id, 'CancelRun'],
      [keyId, 'OpenAi'],
      [keyId, 'AiSdk'],
      [keyId, 'StreamEvents'],
      ['user:eve', 'GetMemory'],
      ['user:eve', 'GetAccount'],
      ['user:eve', 'CreateSession'],
      [keyId, 'SignIn'],
      [consumer.user, 'ConsumerLogin'],
    ];
    const entries = await until(async () => {
      const { data } = await api.get('/v1/audit?action=access.refused');
      return data.at(-1)?.actor === consumer.user && data;
    });
    expect(entries.map(({ actor, resource }) => [actor, resource.replace('access/', '')])).toEqual(
      expected,
    );
  });

  it('records refused access, at a bounded rate', async () => {
    const { api } = await auditedTenant();
    const reader = await api.post('/v1/keys', { scopes: ['read'] });
    for (let n = 0; n < 50; n++) await api.as(reader.key).request('POST', '/v1/sessions', {});
    const refused = await until(async () => {
      const { data } = await api.get('/v1/audit?action=access.refused');
      return data.length >= 30 && data;
    });
    expect(refused).toMatchObject(
      Array(30).fill({ actor: reader.id, resource: 'access/CreateSession' }),
    );
  });

  it('can be turned off for one tenant, which is itself recorded', async () => {
    const [{ api, entries }, other] = [await auditedTenant(), await auditedTenant()];
    await api.patch('/v1/settings', { audit_logging_enabled: false });
    await Promise.all([api.session(), other.api.session()]);
    await api.patch('/v1/settings', { audit_logging_enabled: null });
    await api.session();
    const actions = async (of, from) =>
      (await of.get('/v1/audit')).data.slice(from).map(({ action }) => action);
    expect(await actions(api, entries.length)).toEqual([
      'settings.changed',
      'settings.changed',
      'session.created',
    ]);
    expect(await actions(other.api, other.entries.length)).toEqual(['session.created']);
    expect((await api.get('/v1/audit/verify')).valid).toBe(true);
  });

  it('exports CSV in which no id makes a cell of its own', async () => {
    const { api } = await auditedTenant();
    const { id } = await api.session({ id: 'a",=1+1' });
    const csv = await api.get(
      `/v1/audit?${new URLSearchParams({ session_id: id, format: 'csv' })}`,
    );
    expect(csv).toMatch(
      /^sequence,time,actor,action,resource,run_id,digest,hash\r\n.*,"session\/a"",=1\+1",,/,
    );
  });

  it('stays valid under a new secret, and gives both public keys', async () => {
    const { runnel } = system;
    const { api } = await auditedTenant();
    const { public_keys } = await api.get('/v1/audit/verify');
    const { stdout } = await runnel.cli(['secret']);
    await runnel.stop();
    runnel.env = { ...runnel.env, RUNNEL_SECRET: stdout.trim() };
    await runnel.start();
    await api.session();
    expect(await api.get('/v1/audit/verify')).toMatchObject({
      valid: true,
      public_keys: [...public_keys, expect.any(String)],
    });
  });
});
