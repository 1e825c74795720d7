import { describe, expect, it } from '@jest/globals';
import { watch } from '../support/api';
import { withNats } from '../support/nats';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

describe('an executor that dies, freezes or stops', () => {
  const system = useSystem(
    () => ({ executor: { lease_ms: 1000, max_crashes: 2, cancel_grace_ms: 200, drain_ms: 300 } }),
    { args: ['--split'] },
  );
  const executor = async () => {
    await until(
      async () => (await fetch(`${system.runnel.info.service_urls['run-executor']}/readyz`)).ok,
    );
    await system.api.once('Is it there?');
    system.provider.reset();
    return system.runnel.livePid('run-executor');
  };

  it('is replaced, and the new attempt is announced, never spliced on', async () => {
    const pid = await executor();
    const { run } = await heldRun(system, await system.api.session(), 'First attempt');
    const viewer = await watch(run.stream_url);
    await viewer.sees('First attempt');
    process.kill(pid, 'SIGKILL');
    await viewer.done;
    expect(viewer.types).toEqual([
      'run.requested',
      'run.started',
      'message.discarded',
      'run.started',
      'message.completed',
      'run.completed',
    ]);
    expect(viewer.text).toBe('You said: Hold');
    expect(await system.runnel.livePid('run-executor')).not.toBe(pid);
  });

  it('never calls the provider for a run that was cancelled while it slept', async () => {
    const pid = await executor();
    const { api, provider } = system;
    const session = await api.session();
    process.kill(pid, 'SIGSTOP');
    try {
      const run = await api.start(session, 'Withdrawn');
      await api.post(`/v1/runs/${run.id}/cancel`);
      await until(() => Date.now() - Date.parse(run.created_at) > 200, 'the request to grow old');
    } finally {
      process.kill(pid, 'SIGCONT');
    }

    await api.turn(session, 'Wanted');
    expect(provider.calls).toHaveLength(1);
  });

  it('keeps a run for many leases while it is alive', async () => {
    await executor();
    const other = await system.runnel.serve('run-executor');
    const { run, call } = await heldRun(system, await system.api.session(), 'Slow');
    const startedAt = Date.now();
    await until(() => Date.now() - startedAt > 3200, 'three leases to pass');
    call.finish();
    expect(await system.api.ended(run)).toMatchObject({ attempt: 1, output: { text: 'Slow' } });
    await other.stop();
  });

  it('cannot write or show anything once it wakes after its lease', async () => {
    const pid = await executor();
    const { run, call } = await heldRun(system, await system.api.session(), 'Stale');
    const viewer = await watch(run.stream_url);
    await viewer.sees('Stale');
    process.kill(pid, 'SIGSTOP');
    const second = system.provider.next();
    const other = await system.runnel.serve('run-executor');
    (await second).text('Fresh');
    await viewer.sees('Fresh');
    call.text(' and stray').finish();
    process.kill(pid, 'SIGCONT');
    await until(
      () => system.runnel.run.stderr.includes(`"run_id":"${run.id}"`),
      'the stale executor to let go',
    );
    (await second).text(' text').finish();

    expect((await viewer.done).text).toBe('Fresh text');
    expect(JSON.stringify(viewer.events)).not.toContain('stray');
    expect(await system.api.ended(run)).toMatchObject({
      attempt: 2,
      output: { text: 'Fresh text' },
    });
    await other.stop();
  });

  it('does not keep a cancel from answering, with the text of the live stream', async () => {
    const pid = await executor();
    const { run } = await heldRun(system, await system.api.session(), 'Kept text');
    const viewer = await watch(run.stream_url);
    await viewer.sees('Kept text');
    process.kill(pid, 'SIGSTOP');
    const cancelled = await system.api
      .post(`/v1/runs/${run.id}/cancel`)
      .finally(() => process.kill(pid, 'SIGCONT'));
    expect(cancelled).toMatchObject({
      status: 'cancelled',
      output: { text: 'Kept text' },
      usage: { estimated: true },
    });
    expect([(await viewer.done).text, viewer.types.includes('message.discarded')]).toEqual([
      'Kept text',
      false,
    ]);
  });

  it('has a viewer who saw more than a cancel could keep drop it', async () => {
    const pid = await executor();
    const { run } = await heldRun(system, await system.api.session(), 'Seen but lost');
    const viewer = await watch(run.stream_url);
    await viewer.sees('Seen but lost');
    process.kill(pid, 'SIGSTOP');
    await withNats(system.runnel.info.nats_url, (manager) => manager.streams.purge('RUNNEL_LIVE'));
    const cancelled = await system.api
      .post(`/v1/runs/${run.id}/cancel`)
      .finally(() => process.kill(pid, 'SIGCONT'));
    expect([cancelled.output.text, (await viewer.done).text]).toEqual(['', '']);
    expect(viewer.types.slice(-3)).toEqual([
      'message.discarded',
      'message.completed',
      'run.cancelled',
    ]);
  });

  it('fails a run that kills every executor, and its session takes the next', async () => {
    await executor();
    const { api, provider, runnel } = system;
    const session = await api.session();
    const kill = (claims) => async (call) => {
      // A first call goes out before its claim stands, and a death before the claim is not counted.
      const claimed = () => api.get(`${session.path}/events?type=run.started`);
      await until(async () => (await claimed()).data.length >= claims);
      process.kill(await runnel.livePid('run-executor'), 'SIGKILL');
      await call.closed;
    };
    provider.script(kill(1), kill(2));
    const [poison, next] = [await api.start(session, 'poison'), await api.start(session, 'next')];
    expect(await api.ended(poison)).toMatchObject({
      status: 'failed',
      error: { code: 'executor_lost' },
      attempt: 2,
    });
    expect((await api.ended(next)).status).toBe('completed');
  });

  it('on SIGTERM hands over what it cannot finish, which counts as no crash', async () => {
    const session = await system.api.session();
    let pid = await executor();
    const { run } = await heldRun(system, session, 'Unfinished');
    for (const last of [false, true]) {
      const next = system.provider.next();
      process.kill(pid, 'SIGTERM');
      const call = await next;
      pid = await system.runnel.livePid('run-executor');
      if (last) call.text('Done').finish();
    }
    expect(await system.api.ended(run)).toMatchObject({
      status: 'completed',
      attempt: 3,
      output: { text: 'Done' },
    });
    const discards = (await system.api.events(run)).filter(
      (event) => event.type === 'message.discarded',
    );
    expect(discards.map((event) => event.data.reason)).toEqual([
      'executor_stopped',
      'executor_stopped',
    ]);
  });

  it('on SIGTERM finishes a run that ends in time', async () => {
    const pid = await executor();
    process.kill(pid, 'SIGSTOP');
    const patient = await system.runnel.serve('run-executor', {
      RUNNEL_EXECUTOR_DRAIN_MS: '30000',
    });
    const { run, call } = await heldRun(system, await system.api.session(), 'Nearly').finally(() =>
      process.kill(pid, 'SIGCONT'),
    );
    const stopped = patient.stop();
    await until(async () => (await fetch(`${patient.url}/readyz`)).status === 503);
    call.text(' done').finish();
    await stopped;
    expect(patient.run.code).toBe(0);
    expect(await system.api.ended(run)).toMatchObject({
      attempt: 1,
      output: { text: 'Nearly done' },
    });
  });
});
