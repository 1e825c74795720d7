import { randomBytes } from 'node:crypto';
import { afterAll, describe, expect, it } from '@jest/globals';
import { watch, watchAll } from '../support/api';
import { startEndpoints } from '../support/endpoint';
import { startCollector } from '../support/otlp';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

const SERVICES = [
  'audit',
  'billing',
  'memory',
  'command-api',
  'projector',
  'run-executor',
  'stream-gateway',
  'webhooks',
];

describe.each([
  ['one process', []],
  ['a process for each service', ['--split']],
])('telemetry, in %s', (_name, args) => {
  const system = useSystem(
    async (own) => {
      own.collector = await startCollector();
      own.endpoints = await startEndpoints();
      return { allowed_webhook_urls: [own.endpoints.url] };
    },
    { args, env: ({ collector }) => collector.env },
  );
  afterAll(() => (system.endpoints.stop(), system.collector.stop()));

  async function tracedRun(api) {
    const [traceId, spanId] = [16, 8].map((bytes) => randomBytes(bytes).toString('hex'));
    const pending = system.provider.next();
    const run = await api.post(
      '/v1/runs',
      { input: 'private question', memory: { recall: true, budget_ms: 20_000 } },
      { traceparent: `00-${traceId}-${spanId}-01` },
    );
    const viewer = await watch(run.stream_url);
    (await pending).text('private answer').finish();
    await viewer.done;
    return { run, traceId, spanId };
  }
  const whole = (traceId) =>
    until(() => {
      const spans = system.collector.trace(traceId);
      const names = [
        'RunOnce',
        'invoke_agent default',
        'chat mock-model',
        'stream',
        'project run.completed',
        'recall',
        'settle',
        'audit run.completed',
      ];
      const ids = new Set(spans.map((span) => span.spanId));
      const connected = spans.filter((span) => !ids.has(span.parentSpanId)).length === 1;
      return connected && names.every((name) => spans.some((span) => span.name === name)) && spans;
    }, 'one connected trace');

  it("exports one connected trace under the caller's, with the timings and no content", async () => {
    const hook = await system.endpoints.add(system.api, ['run.completed']);
    const { run, traceId, spanId } = await tracedRun(system.api);
    await until(() =>
      system.collector.trace(traceId).some(({ name }) => name === 'deliver run.completed'),
    );
    await system.api.ok('DELETE', hook.path);
    const spans = await whole(traceId);
    expect(hook.calls[0].headers.traceparent).toContain(traceId);

    expect(run.trace_id).toBe(traceId);
    expect(spans.filter((span) => span.parentSpanId === spanId).map((span) => span.name)).toEqual([
      'RunOnce',
    ]);
    expect(spans.map((span) => span.service)).toEqual(expect.arrayContaining(SERVICES));
    const timedBy = (measure) =>
      spans
        .filter((span) => span.attributes[measure] >= 0)
        .map((span) => span.service)
        .sort();
    expect(
      [
        'runnel_command_latency_seconds',
        'runnel_ttft_seconds',
        'runnel_finalization_lag_seconds',
        'runnel_retrieval_latency_seconds',
      ].map(timedBy),
    ).toEqual([['command-api'], ['run-executor', 'stream-gateway'], ['projector'], ['memory']]);
    expect(spans.find((span) => span.name === 'chat mock-model').attributes).toMatchObject({
      'gen_ai.operation.name': 'chat',
      'gen_ai.request.model': 'mock-model',
      'gen_ai.response.model': 'mock-model',
      'server.address': '127.0.0.1',
      'server.port': Number(new URL(system.provider.config().base_url).port),
      'gen_ai.usage.input_tokens': 10,
      'gen_ai.usage.output_tokens': 5,
    });
    expect(spans.find((span) => span.name === 'RunOnce').attributes).toMatchObject({
      'runnel.run.id': run.id,
      'gen_ai.conversation.id': run.session_id,
    });
    expect(JSON.stringify(spans)).not.toContain('private');

    const line = await until(() =>
      system.runnel.run.stderr.split('\n').find((text) => text.includes(run.id)),
    );
    expect(JSON.parse(line)).toMatchObject({
      level: 'info',
      service: 'run-executor',
      trace_id: traceId,
      status: 'completed',
    });
  });

  it("keeps a tool's span, and the steps after a wait, in the run's trace", async () => {
    const { api, provider, collector } = system;
    provider.script(
      (call) => call.tool('remember', { content: 'private fact' }).finish(),
      (call) => call.tool('ask', { about: 'private matter' }, 'c1').finish(),
    );
    const run = await api.once('private question', {
      tools: [{ type: 'memory' }, { name: 'ask' }],
    });
    await api.post(`/v1/runs/${run.id}/tool-results?wait_ms=30000`, {
      call_id: 'c1',
      output: 'private result',
    });
    await watchAll(run.stream_url);
    const named = (name) => collector.trace(run.trace_id).filter((span) => span.name === name);
    await until(() => named('chat mock-model').length === 3 && named('stream').length === 1);
    expect(named('execute_tool remember')).toMatchObject([
      {
        service: 'run-executor',
        attributes: { 'gen_ai.operation.name': 'execute_tool', 'gen_ai.tool.name': 'remember' },
      },
    ]);
    expect(named('stream')[0].attributes.runnel_stream_outcome).toBe('completed');
    expect(JSON.stringify(collector.spans)).not.toContain('private');
  });

  it('marks a time-out, links a cancel to its run, and takes no sample from either or from a replay', async () => {
    const { api, collector, runnel } = system;
    const counts = async () => {
      const texts = ['stream-gateway', 'projector'].map(async (service) =>
        (await fetch(`${runnel.info.service_urls[service]}/metrics`)).text(),
      );
      return (await Promise.all(texts))
        .join('')
        .match(/^runnel_(ttft_seconds_count|finalization_lag_seconds_count|streams_total).*/gm);
    };
    const ended = await api.once('Hi');
    await api.get('/v1/runs?limit=1');
    await until(() =>
      collector.trace(ended.trace_id).some(({ name }) => name === 'project run.completed'),
    );
    const before = await counts();

    await watchAll(ended.stream_url);
    const { run: late } = await heldRun(system, await api.session(), 'Slow', { timeout_ms: 1500 });
    const { run } = await heldRun(system, await api.session(), '');
    await api.post(`/v1/runs/${run.id}/cancel`);
    const errors = () => collector.trace(late.trace_id).filter(({ status }) => status.code === 2);
    await until(
      () =>
        errors().length === 2 &&
        collector.trace(late.trace_id).some(({ name }) => name === 'project run.cancelled'),
    );
    expect(errors().map(({ name, attributes }) => [name, attributes['error.type']])).toEqual([
      ['chat mock-model', 'timeout'],
      ['invoke_agent default', 'timeout'],
    ]);
    expect(
      await until(() => collector.spans.find(({ name }) => name === 'CancelRun')),
    ).toMatchObject({
      links: [{ traceId: run.trace_id }],
      attributes: { 'runnel.run.id': run.id, 'gen_ai.conversation.id': run.session_id },
    });
    expect(await counts()).toEqual(before);
  });

  it('exports nothing for a tenant that has turned telemetry off', async () => {
    const quiet = system.api.as(
      (await system.api.post('/v1/keys', { tenant: 'quiet', scopes: ['admin'] })).key,
    );
    await quiet.patch('/v1/settings', { telemetry_enabled: false });
    const unseen = await tracedRun(quiet);
    await whole((await tracedRun(system.api)).traceId);
    expect(system.collector.trace(unseen.traceId)).toEqual([]);
  });

  it('serves health and the measures from each service', async () => {
    const pending = system.provider.next();
    const left = await watch((await system.api.post('/v1/runs', { input: 'leave' })).stream_url);
    left.close();
    const get = (service, path) => fetch(system.runnel.info.service_urls[service] + path);
    const measures = {
      'command-api': [/^runnel_command_latency_seconds_count [1-9]/m],
      'stream-gateway': [
        /^runnel_ttft_seconds_count [1-9]/m,
        /^runnel_streams_total\{outcome="completed"\} [1-9]/m,
        /outcome="disconnected"\} 1$/m,
      ],
      memory: [/^runnel_retrieval_latency_seconds_count [1-9]/m],
      projector: [/^runnel_finalization_lag_seconds_count [1-9]/m],
    };
    for (const [service, patterns] of Object.entries(measures)) {
      for (const pattern of patterns)
        await until(
          async () => pattern.test(await (await get(service, '/metrics')).text()),
          String(pattern),
        );
    }
    (await pending).finish();
    for (const service of Object.keys(system.runnel.info.service_urls)) {
      expect([
        (await get(service, '/healthz')).status,
        (await get(service, '/readyz')).status,
      ]).toEqual([200, 200]);
    }
  });
});
