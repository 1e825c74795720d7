import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { fieldNumber, grpcClient, jsonGrpcClient, structOfNulls, wireField } from '../support/grpc';
import { useSystem } from '../support/system';
import { until } from '../support/until';

// How long each of these takes is measured by `npm run bench -- worst-requests`.
const system = useSystem(() => ({ limits: { session_bytes: 8_000_000 } }));
const MB = 1024 * 1024;
const TOO_LARGE = [413, 'payload_too_large'];
const keyed = (count, value) =>
  Object.fromEntries(Array.from({ length: count }, (_, at) => [`f${at}`, value]));

let grpc;
beforeAll(() => {
  grpc = jsonGrpcClient(system.runnel.info.grpc);
});
afterAll(() => grpc.close());

/** Whether a small request, sent once the large one is under way, is answered first. */
async function isOvertaken(large) {
  let isOver = false;
  const done = large.finally(() => (isOver = true));
  let overtakers = 0;
  while (!isOver && overtakers < 50) {
    await system.api.get('/v1/agents/default');
    overtakers += 1;
  }
  const overtaken = !isOver;
  await done;
  return overtaken;
}

describe('JSON inside a string', () => {
  const history = (...texts) => [
    {
      role: 'assistant',
      content: texts.map((text, at) => ({ type: 'tool_call', call_id: `c${at}`, name: 'a', text })),
    },
    { role: 'user', content: 'Hi' },
  ];
  const objects = (count) => `{"a":[${Array(count).fill('{}')}]}`;

  it("counts against the request's limits, all of it together", async () => {
    const refusal = (input) => system.api.refusal('POST', '/v1/runs', { input });
    expect(await refusal(history(objects(1_000_000)))).toEqual(TOO_LARGE);
    expect(await refusal(history(...Array(100).fill(objects(10_000))))).toEqual(TOO_LARGE);
    expect(await refusal(history(`{"a":${'['.repeat(5000)}${']'.repeat(5000)}}`))).toEqual([
      400,
      'invalid_request',
    ]);
    expect((await system.api.once(history(objects(10_000)))).status).toBe('completed');
  });

  it('that a model writes is not built if it is huge, and the run goes on', async () => {
    system.provider.script(
      (call) => call.tool('a', objects(200_000)).finish(),
      (call) => call.text('['.repeat(20_000), ']'.repeat(20_000)).finish(),
    );
    const run = await system.api.once('Hi', { tools: [{ name: 'a' }], response_schema: {} });
    expect([run.status, run.output.json, system.provider.calls[1].results]).toEqual([
      'completed',
      undefined,
      [expect.stringContaining('was not run')],
    ]);
  });
});

describe("a caller's schemas and templates", () => {
  it('are compiled while other requests are served', async () => {
    const tools = Array.from({ length: 128 }, (_, at) => ({
      name: `t${at}`,
      input_schema: { title: `${at}`, properties: keyed(400, { type: 'string' }) },
    }));
    expect(await isOvertaken(system.api.ok('PUT', '/v1/agents/wide', { tools }))).toBe(true);
  });

  it('give the right verdict on a pattern that backtracks', async () => {
    const input_schema = { properties: { text: { type: 'string', pattern: '^(\\w+\\s?)*$' } } };
    const text = 'A sentence that is long enough to take for ever and ends badly!';
    system.provider.script((call) => {
      for (let at = 0; at < 12; at++) call.tool('say', { text });
      call.finish();
    });
    await system.api.once('Hi', { tools: [{ name: 'say', input_schema }] });
    expect(system.provider.calls[1].results).toEqual(
      Array(12).fill(expect.stringContaining('must match pattern')),
    );
  });

  it.each([
    ['{% for i in (1..n) %}{% endfor %}', 60_000_000, 'memory'],
    ['{% for i in (1..n) %}{% for j in list %}{% endfor %}{% endfor %}', 1_000_000, 'too long'],
  ])('cannot loop without end: %s', async (template, n, why) => {
    await system.api.ok('PUT', '/v1/prompts/loop', { template });
    const { body } = await system.api.request('POST', '/v1/runs', {
      input: 'Hi',
      prompt: { id: 'loop', variables: { n, list: Array(1000).fill(1) } },
    });
    expect(body).toMatchObject({ status: 400, detail: expect.stringContaining(why) });
  });
});

describe('a gRPC message', () => {
  it('of three million values is refused before it is built', async () => {
    // A last byte that is not valid shows that the reader never got to the end.
    const message = Buffer.concat([
      wireField(fieldNumber('CreateSession', 'metadata'), structOfNulls(3_000_000)),
      Buffer.of(0xff),
    ]);
    expect(await grpc.send(system.api.key, 'CreateSession', message)).toMatchObject({
      code: 'payload_too_large',
      detail: expect.stringContaining('json_values'),
    });
  });

  it('that is large but within the limits makes the round trip, in a stream too', async () => {
    const metadata = keyed(15_000, 'value');
    const input = 'word '.repeat(200_000);
    const { run } = await grpc.call(system.api.key, 'RunOnce', {
      input,
      metadata,
      wait_ms: 30_000,
    });
    expect([run.metadata, run.output.text]).toEqual([metadata, `You said: ${input}`]);
    const client = grpcClient(system.runnel.info.grpc);
    const frames = await Array.fromAsync(
      client.stream(system.api.key, { run_id: run.id, type: ['run.*', 'message.completed'] }),
    );
    client.close();
    expect(frames.map(({ event }) => event.type)).toEqual([
      'run.requested',
      'run.started',
      'message.completed',
      'run.completed',
    ]);
  });
});

describe('an upload', () => {
  function startUpload(key, path = '/v1/runs') {
    const { hostname, port } = new URL(system.api.url);
    const socket = connect(port, hostname).on('error', () => {});
    const upload = { socket, answer: '' };
    socket.on('data', (chunk) => (upload.answer += chunk));
    socket.write(
      `POST ${path} HTTP/1.1\r\nhost: a\r\n${key ? `authorization: Bearer ${key}\r\n` : ''}content-length: ${16 * MB}\r\n\r\n`,
    );
    socket.write(Buffer.alloc(15 * MB, ' '), () => (upload.isSent = true));
    return upload;
  }

  it.each(['/v1/runs', '/v1/responses', '/console/sign-in'])(
    'to %s without a key is refused before it ends',
    async (path) => {
      const upload = startUpload(undefined, path);
      await until(() => upload.answer.startsWith('HTTP/1.1 401'), 'the refusal', 10_000);
      upload.socket.destroy();
    },
  );

  it.each(['runnel.v1.RunnelService/RunOnce', 'grpc.health.v1.Health/Check'])(
    'to %s without a key is refused before it ends',
    async (method) => {
      const session = connectHttp2(`http://${system.runnel.info.grpc}`);
      const call = session
        .request({
          ':method': 'POST',
          ':path': `/${method}`,
          'content-type': 'application/grpc',
          te: 'trailers',
        })
        .on('error', () => {});
      call.write(Buffer.concat([Buffer.of(0, 0, 0xf0, 0, 0), Buffer.alloc(MB)]));
      const [headers] = await once(call, 'response', {
        signal: AbortSignal.timeout(10_000),
      }).finally(() => session.destroy());
      expect(headers['runnel-code']).toBe('unauthenticated');
    },
  );

  it("waits while the same user's others are unfinished, and holds up nobody else's", async () => {
    const user = await system.api.asUser('slow');
    const first = [startUpload(user.key), startUpload(user.key)];
    await until(() => first.every(({ isSent }) => isSent));
    let isAnswered = false;
    const third = user.session({ metadata: { a: 'x'.repeat(MB) } }).then(() => (isAnswered = true));
    for (let times = 0; times < 3; times++)
      await system.api.session({ metadata: { a: 'x'.repeat(MB) } });
    expect(isAnswered).toBe(false);
    for (const { socket } of first) socket.destroy();
    await third;
  });

  it('of 17 MB gets a 413 that fetch can read, with or without a length', async () => {
    const body = Buffer.alloc(17 * MB, ' ');
    for (let times = 0; times < 10; times++) {
      const headers = { authorization: `Bearer ${system.api.key}` };
      const response = await fetch(`${system.api.url}/v1/runs`, {
        method: 'POST',
        headers,
        duplex: 'half',
        body: times % 2 ? body : ReadableStream.from([body]),
      });
      expect([response.status, (await response.json()).code]).toEqual(TOO_LARGE);
    }
  });
});

describe('what is stored', () => {
  it('has a limit on metadata, which patches cannot add up to pass', async () => {
    const { api } = system;
    expect(
      await api.refusal('POST', '/v1/sessions', { metadata: { a: 'x'.repeat(15 * MB) } }),
    ).toEqual(TOO_LARGE);
    expect(
      await api.refusal('POST', '/v1/runs', { input: 'Hi', labels: keyed(30_000, 'a') }),
    ).toEqual(TOO_LARGE);
    const { path } = await api.session({ metadata: { a: 'x'.repeat(1.5 * MB) } });
    expect(await api.refusal('PATCH', path, { metadata: { b: 'x'.repeat(MB) } })).toEqual(
      TOO_LARGE,
    );
  });

  it('has a limit on the secrets of a provider_config, which patches cannot add up to pass', async () => {
    const path = `${(await system.api.session()).path}/runtime`;
    await system.api.patch(path, { provider_config: { secrets: keyed(256, 'a') } });
    const refused = [
      { secrets: { more: 'a' } },
      { secrets: null, env: { ['n'.repeat(2000)]: 'a' } },
    ];
    for (const provider_config of refused)
      expect(await system.api.refusal('PATCH', path, { provider_config })).toEqual([
        422,
        'invalid_provider_config',
      ]);
  });

  it('is listed in shorter pages when it is large, and none of it is left out', async () => {
    const api = system.api.as(
      (await system.api.post('/v1/keys', { tenant: 'heavy', scopes: ['write'] })).key,
    );
    const ids = [];
    for (let at = 0; at < 12; at++)
      ids.unshift((await api.session({ context: { notes: 'x'.repeat(3 * MB) } })).id);
    expect((await api.get('/v1/sessions')).data).toHaveLength(2);
    expect((await api.all('/v1/sessions')).map(({ id }) => id)).toEqual(ids);
    for (let at = 0; at < 40; at++)
      await api.post('/v1/memories', { content: `tea ${'-'.repeat(240_000)}` });
    for (const path of ['/v1/memories', '/v1/memories?query=tea']) {
      expect((await api.get(path)).data).toHaveLength(34);
      expect(new Set((await api.all(path)).map(({ id }) => id)).size).toBe(40);
    }
  });

  it('as images reaches the model newest first, as far as there is room', async () => {
    const session = await system.api.session();
    for (const letter of 'ABCD')
      await system.api.turn(session, [
        {
          role: 'user',
          content: [{ type: 'image', media_type: 'image/png', data: letter.repeat(13 * MB) }],
        },
      ]);
    const sent = JSON.stringify(system.provider.calls.at(-1).body);
    expect([
      ...['AAAA', 'BBBB', 'CCCC', 'DDDD'].map((data) => sent.includes(data)),
      sent.includes('earlier image'),
    ]).toEqual([false, false, false, true, true]);
  });

  it('in a session over its limit takes small messages only, and is still read whole', async () => {
    const { api, provider } = system;
    const session = await api.session();
    provider.script(...Array(3).fill((call) => call.text('Read').finish()));
    for (let at = 0; at < 3; at++) await api.turn(session, 'x'.repeat(3 * MB));
    expect(await api.refusal('POST', `${session.path}/runs`, { input: 'x'.repeat(MB) })).toEqual(
      TOO_LARGE,
    );
    expect(await api.refusal('POST', `${session.path}/fork`)).toEqual(TOO_LARGE);
    expect((await api.turn(session, 'Hi')).output.text).toBe('You said: Hi');
    expect((await api.get(`${session.path}/messages`)).next_cursor).not.toBeNull();
    expect(await api.all(`${session.path}/messages`)).toHaveLength(8);
    expect((await api.get(`/v1/ai-sdk/chat/${session.id}`)).messages).toHaveLength(8);
  });
});
