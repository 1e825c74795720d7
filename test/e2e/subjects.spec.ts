import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { Parser } from '@asyncapi/parser';
import { beforeAll, describe, expect, it } from '@jest/globals';
import { Validator } from '@seriousme/openapi-schema-validator';
import addFormats from 'ajv-formats';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { connect } from 'nats';
import { watch } from '../support/api';
import { readStream, withNats } from '../support/nats';
import { launch } from '../support/runnel';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

const system = useSystem(() => ({ executor: { checkpoint_ms: 50, drain_ms: 0 } }));
const tenant = async (name) =>
  system.api.as((await system.api.post('/v1/keys', { tenant: name, scopes: ['admin'] })).key);
const natsHost = () => new URL(system.runnel.info.nats_url).host;
const readLog = (stream = 'RUNNEL_LOG') =>
  withNats(system.runnel.info.nats_url, (manager) => readStream(manager, stream));

describe('an outside consumer', () => {
  const login = ({ user, password, inbox_prefix }) =>
    connect({
      servers: natsHost(),
      user,
      pass: password,
      inboxPrefix: inbox_prefix,
      reconnect: false,
    });

  it("as the example shows it gets its own tenant's run.completed, and goes on where it stopped", async () => {
    const [mine, theirs] = [await tenant('mine'), await tenant('theirs')];
    const credentials = await mine.post('/v1/consumers', { types: ['run.completed'] });
    const consume = async (text) => {
      await theirs.once('not for you');
      await mine.once(text);
      const example = launch([natsHost(), JSON.stringify(credentials)], {
        command: [process.execPath, resolve('docs/examples/durable-consumer.mjs')],
      });
      await until(() =>
        withNats(system.runnel.info.nats_url, async (manager) => {
          const info = await manager.consumers.info('RUNNEL_LOG', credentials.durable);
          return example.stdout && info.num_pending + info.num_ack_pending === 0;
        }),
      );
      example.child.kill();
      return (await example.done).stdout;
    };
    expect(await consume('first')).toMatch(/^run\.completed run_\S+ You said: first\n$/);
    expect(await consume('second')).toMatch(/^run\.completed run_\S+ You said: second\n$/);
  });

  it('is refused if none of its types can match, and warned of each that cannot', async () => {
    const create = async (...types) =>
      (await system.api.request('POST', '/v1/consumers', { types })).body;
    expect([
      await create('run.complete'),
      await create('message.delta'),
      await create('run.*', 'runs.*'),
    ]).toMatchObject([
      { status: 400, detail: expect.stringContaining('did you mean run.completed') },
      { status: 400, detail: expect.stringContaining('runnel.feed.live') },
      { warnings: [{ code: 'unknown_event_type', message: expect.stringContaining('runs.*') }] },
    ]);
  });

  it('with a queue gets the same events, loses those that are erased, and goes on after a restore', async () => {
    const { runnel } = system;
    const [mine, theirs] = [await tenant('queued'), await tenant('unqueued')];
    const runs = [await mine.once('before')];
    const credentials = await mine.post('/v1/consumers', {
      types: ['run.completed', 'run.started'],
      queue: true,
    });
    const { stream, durable, api_prefix } = credentials;
    await theirs.once('not for you');
    for (const text of ['erased', 'after']) runs.push(await mine.once(text));
    const isLeft = (count) =>
      until(() =>
        withNats(runnel.info.nats_url, async ({ consumers }) => {
          const { num_pending, num_ack_pending } = await consumers.info(stream, durable);
          return num_pending === count && num_ack_pending === 0;
        }),
      );
    async function take(count) {
      const nats = await login(credentials);
      const consumer = await nats
        .jetstream({ apiPrefix: api_prefix })
        .consumers.get(stream, durable);
      const messages = await Array.fromAsync(await consumer.fetch({ max_messages: count }));
      for (const message of messages) await message.ackAck();
      await nats.close();
      return messages.map(({ subject, headers }) => [subject, headers.get('ce-subject')]);
    }
    const eventsOf = ({ id, session_id }) =>
      ['started', 'completed'].map((type) => [
        `runnel.log.queued.session.${session_id}.run.${type}`,
        id,
      ]);

    await isLeft(6);
    expect(await take(2)).toEqual(eventsOf(runs[0]));
    await mine.ok('DELETE', `/v1/sessions/${runs[1].session_id}`);
    await isLeft(2);

    expect((await runnel.cli(['backup', 'queued.gz'])).code).toBe(0);
    await runnel.stop();
    runnel.data += '-restored';
    expect(await runnel.cli(['restore', 'queued.gz'])).toMatchObject({ code: 0 });
    await runnel.start();
    await isLeft(2);
    expect(await take(2)).toEqual(eventsOf(runs[2]));
    await mine.ok('DELETE', `/v1/consumers/${credentials.id}`);
    expect(
      await withNats(runnel.info.nats_url, ({ streams }) => Array.fromAsync(streams.names())),
    ).not.toContain(stream);
  });

  it("hears its tenant's feeds, but can read no other tenant and write nothing", async () => {
    const [mine, theirs] = [await tenant('guarded'), await tenant('neighbour')];
    const [own, other] = [await mine.post('/v1/consumers'), await theirs.post('/v1/consumers')];
    const nats = await login(own);
    const [heard, denied] = [[], []];
    void (async () => {
      for await (const { permissionContext } of nats.status())
        if (permissionContext) denied.push(permissionContext.subject);
    })();
    const listen = (subject) =>
      nats.subscribe(subject, {
        callback: (error, message) => error || heard.push(message.json()),
      });
    const reads = [
      '>',
      'runnel.log.>',
      'runnel.feed.log.*.>',
      'runnel.feed.log.neighbour.>',
      'runnel.feed.live.neighbour.>',
      '_INBOX.>',
      `${other.inbox_prefix}.>`,
    ];
    const writes = [
      'runnel.log.guarded.session.x.session.created',
      'runnel.live.guarded.x',
      'runnel.feed.log.guarded.x',
      `${own.api_prefix}.CONSUMER.MSG.NEXT.RUNNEL_LOG.${other.durable}`,
      `${own.api_prefix}.CONSUMER.MSG.NEXT.RUNNEL_LOG.run-executor`,
      `$JS.API.CONSUMER.CREATE.RUNNEL_LOG.${own.durable}`,
      '$JS.API.DIRECT.GET.RUNNEL_LOG',
      '$JS.API.STREAM.PURGE.RUNNEL_LOG',
    ];
    for (const subject of [...reads, 'runnel.feed.log.guarded.>', 'runnel.feed.live.guarded.>'])
      listen(subject);
    for (const subject of writes) nats.publish(subject, '{}');
    // A request that it may make, with an answer addressed to the log.
    nats.publish(`${own.api_prefix}.CONSUMER.INFO.RUNNEL_LOG.${own.durable}`, '', {
      reply: 'runnel.log.guarded.session.x.session.created',
    });
    await until(() => denied.length >= reads.length + writes.length);
    await theirs.once('secret');
    await mine.once('open');
    await until(() =>
      ['message.delta', 'session.completed'].every((type) =>
        heard.some((event) => event.type === type),
      ),
    );
    await nats.close();

    expect(denied.sort()).toEqual([...reads, ...writes].sort());
    expect(new Set(heard.map((event) => event.tenant))).toEqual(new Set(['guarded']));
    expect((await readLog()).filter((message) => message.subject.includes('.session.x.'))).toEqual(
      [],
    );
  });

  it('cannot log in with a wrong password, or once it has been deleted', async () => {
    const credentials = await system.api.post('/v1/consumers');
    await expect(login({ ...credentials, password: 'wrong' })).rejects.toThrow(/Authorization/i);
    await system.api.ok('DELETE', `/v1/consumers/${credentials.id}`);
    await expect(login(credentials)).rejects.toThrow(/Authorization/i);
  });
});

describe('the API documents', () => {
  let openApi, asyncApi;
  const faultsOf = (document) => {
    const ajv = addFormats(new Ajv2020({ strict: false }));
    ajv.addFormat('base64', true);
    const compiled = new Map();
    return (schema, value) => {
      if (!compiled.has(schema))
        compiled.set(schema, ajv.compile({ ...schema, components: document.components }));
      return compiled.get(schema)(value) ? [] : [value.type, compiled.get(schema).errors];
    };
  };
  beforeAll(async () => {
    [openApi, asyncApi] = await Promise.all(
      ['/openapi.json', '/asyncapi.json'].map(system.api.as().get),
    );
  });

  it('are valid, are the ones checked in, and have a page', async () => {
    expect(await new Validator().validate(structuredClone(openApi))).toEqual({ valid: true });
    expect(
      (await new Parser().validate(JSON.stringify(asyncApi))).filter((note) => note.severity === 0),
    ).toEqual([]);
    expect([openApi, asyncApi]).toEqual(
      ['openapi', 'asyncapi'].map((name) =>
        JSON.parse(readFileSync(`docs/reference/${name}.json`, 'utf8')),
      ),
    );
    const assets = Array.from(
      (await system.api.as().get('/docs')).matchAll(/"(\/docs\/[^"]+)"/g),
      ([, path]) => path,
    );
    expect(
      await Promise.all(assets.map(async (path) => (await system.api.request('GET', path)).status)),
    ).toEqual([200, 200]);
  });

  it('describe the real answers of every query, and of commands and refusals', async () => {
    const { api } = system;
    const faults = faultsOf(openApi);
    const session = await api.session({ context: { system_prompt: 'x' } });
    system.provider.script(
      (call) => call.reasoning('Hm').text('So').finish(),
      (call) => call.refuse(400),
    );
    const [run] = [await api.turn(session, 'good'), await api.turn(session, 'bad')];
    const ids = {
      session_id: session.id,
      run_id: run.id,
      agent_id: 'default',
      memory_id: (await api.post('/v1/memories', { content: 'x' })).id,
      account_id: 'someone',
    };
    const bodies = {
      StartRun: { input: 'x' },
      RunOnce: { input: 'x' },
      CreateKey: { scopes: ['read'] },
      CreateToken: { user_id: 'u' },
      AddCredits: { amount_usd: '1' },
    };
    const routes = Object.entries(openApi.paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, operation]) => ({ path, method, ...operation })),
    );
    const statuses = new Set();
    const isLast = ({ method }) => Number(method === 'delete');
    for (const { path, method, operationId, responses } of routes
      .filter((route) => !route.path.endsWith('/stream'))
      .sort((a, b) => isLast(a) - isLast(b))) {
      const filled = path.replace(/\{(\w+)\}/g, (_, field) => ids[field] ?? 'none');
      const { status, headers, body } = await api.request(
        method.toUpperCase(),
        filled,
        bodies[operationId],
      );
      const described = (responses[status] ?? responses.default).content[
        headers.get('content-type').split(';')[0]
      ];
      expect([operationId, ...faults(described.schema, body)]).toEqual([operationId]);
      statuses.add(status);
    }
    expect([...statuses]).toEqual(expect.arrayContaining([200, 201, 202, 404, 409]));
    expect(faults(openApi.components.schemas.Run, { ...run, status: 'asleep' })).not.toEqual([]);
  });

  it('describe the real messages of both streams, their subjects and their CloudEvents headers', async () => {
    const { api } = system;
    const session = await api.post(
      '/v1/sessions',
      { id: 'docs. é', metadata: { large: 'x'.repeat(300_000) } },
      { 'idempotency-key': 'docs' },
    );
    const { run } = await heldRun(system, {
      path: `/v1/sessions/${encodeURIComponent(session.id)}`,
    });
    await (await watch(run.stream_url)).gets('message.checkpointed');
    await api.post(`/v1/runs/${run.id}/cancel`);

    const faults = faultsOf(asyncApi);
    const messages = [...(await readLog()), ...(await readLog('RUNNEL_LIVE'))];
    for (const message of messages) {
      const event = message.json();
      const headers = Object.fromEntries(
        [...message.header].map(([name, [value]]) => [name, value]),
      );
      expect([
        ...faults(asyncApi.components.messages[event.type].payload, event),
        ...faults(asyncApi.components.schemas.Headers, headers),
      ]).toEqual([]);
      expect(headers).toMatchObject({
        'ce-id': event.id,
        'ce-type': event.type,
        'ce-time': event.time,
        ...(event.run_id && { traceparent: expect.stringMatching(/^00-/) }),
      });
      expect(message.subject).toMatch(
        new RegExp(`^${asyncApi.channels[event.type].address.replace(/\{\w+\}/g, '[^.]+')}$`),
      );
    }
    expect(new Set(messages.map((message) => message.json().type)).size).toBeGreaterThan(15);
  });
});
