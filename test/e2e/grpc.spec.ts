import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { status } from '@grpc/grpc-js';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { WebSocket } from 'ws';
import { shownText, watchAll } from '../support/api';
import { codeOf, fromStruct, grpcClient, RunnelService } from '../support/grpc';
import { minimalEnv } from '../support/runnel';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

const system = useSystem();

describe('gRPC', () => {
  let grpc;
  const call = (...args) => grpc.call(system.api.key, ...args);
  const buf = async (path, ...args) => {
    const flags = [
      'curl',
      '--protocol',
      'grpc',
      '--http2-prior-knowledge',
      '-H',
      `authorization: Bearer ${system.api.key}`,
    ];
    const { stdout } = await promisify(execFile)(
      'node_modules/.bin/buf',
      [...flags, ...args, `http://${system.runnel.info.grpc}${path}`],
      { env: minimalEnv() },
    );
    return stdout;
  };
  beforeAll(() => {
    grpc = grpcClient(system.runnel.info.grpc);
  });
  afterAll(() => grpc.close());

  it('lets buf curl list it by reflection, check its health, start a run and follow it', async () => {
    expect((await buf('', '--list-services')).trim().split('\n')).toEqual([
      'grpc.health.v1.Health',
      'runnel.v1.RunnelService',
    ]);
    expect(JSON.parse(await buf('/grpc.health.v1.Health/Check', '-d', '{}'))).toEqual({
      status: 'SERVING',
    });
    const rpc = (name, body) => buf(`/runnel.v1.RunnelService/${name}`, '-d', JSON.stringify(body));
    const { session } = JSON.parse(await rpc('CreateSession', { metadata: { via: 'buf' } }));
    const { run } = JSON.parse(
      await rpc('StartRun', {
        session_id: session.id,
        input: 'Hello',
        max_output_tokens: 50,
        continuation: false,
      }),
    );
    const frames = JSON.parse(
      `[${(await rpc('StreamEvents', { run_id: run.id })).replaceAll('}\n{', '},{')}]`,
    );
    expect([shownText(frames.map((frame) => frame.event)), frames.at(-1).event.type]).toEqual([
      'You said: Hello',
      'run.completed',
    ]);
    expect(system.provider.calls[0].body.max_tokens).toBe(50);
  });

  it('serves every operation that HTTP does, and no other', async () => {
    const { paths } = await system.api.get('/openapi.json');
    const routes = Object.entries(paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, { operationId }]) => ({ path, method, operationId })),
    );
    const overHttp = new Set(
      routes.map(({ operationId }) => operationId.replace(/^Stream(Run|Session)$/, 'StreamEvents')),
    );
    const reflected = (await buf('', '--list-methods'))
      .split('\n')
      .filter((line) => line.startsWith('runnel.'))
      .map((line) => line.split('/')[1]);
    expect([new Set(reflected), new Set(Object.keys(RunnelService.service))]).toEqual([
      overHttp,
      overHttp,
    ]);

    for (const { path, method } of routes)
      expect((await system.api.as().request(method.toUpperCase(), path)).status).toBe(401);
    for (const name of reflected.filter((one) => one !== 'StreamEvents'))
      await expect(grpc.call(undefined, name)).rejects.toMatchObject({
        code: status.UNAUTHENTICATED,
      });
  });

  it('takes typed messages, idempotency keys and cleared fields, and answers as HTTP does', async () => {
    const { session } = await call('CreateSession', { tags: ['a'], max_queued_runs: 0 });
    const request = {
      session_id: session.id,
      input_list: [{ role: 'user', content_list: [{ type: 'text', text: 'Typed' }] }],
      labels: { k: 'v' },
      wait_ms: 30_000,
    };
    const [{ run }, again] = [
      await call('StartRun', request, { headers: { 'idempotency-key': 'k' } }),
      await call('StartRun', request, { headers: { 'idempotency-key': 'k' } }),
    ];
    const { id, output, usage, labels, created_at, stop_reason } = await system.api.get(
      `/v1/runs/${again.run.id}`,
    );
    expect(run).toMatchObject({
      id,
      output,
      labels,
      created_at,
      stop_reason,
      usage: { input_tokens: usage.input_tokens },
      status: 'completed',
    });
    expect((await watchAll(run.stream_url)).text).toBe('You said: Typed');

    await call('UpdateSession', { session_id: session.id, clear_fields: ['tags'] });
    expect(await system.api.get(`/v1/sessions/${session.id}`)).toMatchObject({
      tags: [],
      max_queued_runs: 0,
    });
    expect(
      (await call('ListMessages', { session_id: session.id })).data.map((message) => message.text),
    ).toEqual(['Typed', 'You said: Typed']);
  });

  it('refuses with the same codes', async () => {
    const { session } = await call('CreateSession');
    const refusals = [
      ['GetRun', { run_id: 'x' }],
      ['StartRun', { session_id: session.id }],
      ['ResumeSession', { session_id: session.id }],
    ];
    const errors = await Promise.all(refusals.map((args) => call(...args).catch((error) => error)));
    expect(errors.map((error) => [error.code, codeOf(error)])).toEqual([
      [status.NOT_FOUND, 'run_not_found'],
      [status.INVALID_ARGUMENT, 'invalid_request'],
      [status.FAILED_PRECONDITION, 'invalid_transition'],
    ]);
    expect(errors[1].details).toBe('invalid_request: input is required');
  });

  it("ends a wait at its deadline, leaves the run alone, and shares SSE's cursors", async () => {
    const { run, call: provider } = await heldRun(system, await system.api.session(), 'First ');
    await expect(
      call('GetRun', { run_id: run.id, wait_ms: 60_000 }, { deadline: Date.now() + 100 }),
    ).rejects.toMatchObject({ code: status.DEADLINE_EXCEEDED });
    const start = await watchAll(run.stream_url, { limit: 3 });
    const frames = Array.fromAsync(
      grpc.stream(system.api.key, { run_id: run.id, cursor: start.cursor }),
    );
    provider.text('second').finish();
    const rest = (await frames).map(({ event }) => ({ ...event, data: fromStruct(event.data) }));
    expect(shownText([...start.events, ...rest])).toBe('First second');
    expect((await fetch(`${run.stream_url}&cursor=${(await frames).at(-1).cursor}`)).status).toBe(
      204,
    );
  });
});

describe('a WebSocket', () => {
  function open(url, key) {
    const socket = new WebSocket(url.replace('http', 'ws'), {
      headers: key ? { authorization: `Bearer ${key}` } : {},
    });
    const events = [];
    socket.on('message', (data) => events.push(JSON.parse(data)));
    return {
      socket,
      events,
      closed: once(socket, 'close'),
      sees: (text) => until(() => shownText(events) === text),
    };
  }

  it('streams a run, takes a cancel, closes after the ending, and resumes by cursor', async () => {
    const { run, call } = await heldRun(system, await system.api.session(), 'Over a socket');
    const viewer = open(run.stream_url);
    await viewer.sees('Over a socket');
    viewer.socket.send('{"type":"cancel"}');
    expect([(await viewer.closed)[0], viewer.events.at(-1).type, await call.closed]).toEqual([
      1000,
      'run.cancelled',
      true,
    ]);

    const again = open(`${run.stream_url}&cursor=${viewer.events[2].cursor}`);
    await again.closed;
    expect(again.events).toEqual(viewer.events.slice(3));
  });

  it('answers a bad or forbidden message with an error, and goes on', async () => {
    const session = await system.api.session();
    const { run, call } = await heldRun(system, session);
    const foreign = await system.api.post('/v1/runs', { input: 'x', start: false });
    const viewer = open(
      session.stream_url,
      (await system.api.post('/v1/keys', { scopes: ['read'] })).key,
    );
    await viewer.sees('So far');
    for (const message of [
      'junk',
      { type: 'cancel' },
      { type: 'cancel', run_id: foreign.id },
      { type: 'cancel', run_id: run.id },
    ])
      viewer.socket.send(JSON.stringify(message));
    const codes = () =>
      viewer.events.filter((event) => event.type === 'error').map((event) => event.data.code);
    await until(() => codes().length === 4);
    expect(codes().sort()).toEqual([
      'forbidden',
      'invalid_request',
      'invalid_request',
      'run_not_found',
    ]);
    call.text(', on').finish();
    await viewer.sees('So far, on');
    viewer.socket.close();
  });
});
