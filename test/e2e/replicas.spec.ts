import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, it } from '@jest/globals';
import { shownText, watch, watchAll } from '../support/api';
import { Runnel } from '../support/runnel';
import { heldRun, useSystem } from '../support/system';
import { startProxy } from '../support/tcp-proxy';
import { until } from '../support/until';

describe('two command APIs, two executors and two gateways', () => {
  const system = useSystem(() => ({ executor: { drain_ms: 0, lease_ms: 1500 } }));
  let apis, gateway;
  beforeAll(async () => {
    const [second, , other] = await Promise.all(
      ['command-api', 'run-executor', 'stream-gateway'].map((name) => system.runnel.serve(name)),
    );
    [apis, gateway] = [[system.api, second.api], other];
  });

  it.each(['a run', 'a one-shot run'])('make %s once from 20 concurrent retries', async (kind) => {
    const path = kind === 'a run' ? `${(await system.api.session()).path}/runs` : '/v1/runs';
    const answers = await Promise.all(
      Array.from({ length: 20 }, (_, n) =>
        apis[n % 2].post(path, { input: 'once' }, { 'idempotency-key': 'same' }),
      ),
    );
    expect(new Set(answers.map((run) => run.id)).size).toBe(1);
    await system.api.ended(answers[0]);
    expect((await system.api.get(`/v1/sessions/${answers[0].session_id}/runs`)).data).toHaveLength(
      1,
    );
    expect(system.provider.calls).toHaveLength(1);
  });

  it('leave a run with the executor that claimed it with its command, whichever gets its delivery', async () => {
    const held = [];
    for (let n = 0; n < 12; n++) held.push(await heldRun(system, await system.api.session()));
    const startedAt = Date.now();
    await until(() => Date.now() - startedAt > 4000, 'two leases to pass');
    for (const { call } of held) call.finish();
    for (const { run } of held) {
      expect([run.status, (await system.api.ended(run)).attempt]).toEqual(['pending', 1]);
      const [requested, started] = await system.api.events(run);
      expect([requested.actor, started.actor]).toEqual([expect.any(String), undefined]);
    }
    expect(system.provider.calls).toHaveLength(12);
  });

  it('give a viewer on another gateway all the text, while one beside the executor watches', async () => {
    const { run, call } = await heldRun(system, await system.api.session(), '');
    const viewers = await Promise.all(
      [system.api.url, gateway.url].map((url) =>
        watch(run.stream_url.replace(system.api.url, url)),
      ),
    );
    let text = '';
    for (let n = 0; n < 20; n++) {
      call.text(`${n} `);
      await viewers[0].sees((text += `${n} `));
    }
    await viewers[1].sees(text);
    call.finish();
  });

  it('send a provider no history that another replica has erased or added to', async () => {
    const [erased, grown] = [await system.api.session(), await system.api.session()];
    for (const session of [erased, grown]) await system.api.turn(session, 'first');
    await apis[1].turn(grown, 'second');
    await apis[1].ok('DELETE', erased.path);
    system.provider.reset();

    await system.api.once('so that this replica was the last to write');
    const { status } = await system.api.request('POST', `${erased.path}/runs`, { input: 'late' });
    await system.api.turn(grown, 'third');
    expect(status).toBe(404);
    expect(system.provider.calls.map(({ turns }) => turns.length)).toEqual([1, 5]);
  });

  it('call the provider while a new run is being stored, and show nothing until it is', async () => {
    const { nats_url, database_url, api_key } = system.runnel.info;
    const proxy = await startProxy(new URL(nats_url).port);
    const env = { NATS_URL: proxy.reroute(nats_url), DATABASE_URL: database_url };
    const config = JSON.parse(readFileSync(system.runnel.configFile, 'utf8'));
    const other = await Runnel.up({ config, env });
    try {
      const held = [];
      proxy.up = (bytes) =>
        held.length > 0 || bytes.includes('.session.created ') ? void held.push(bytes) : bytes;
      const pending = system.provider.next();
      const answer = fetch(`${other.info.url}/v1/runs`, {
        method: 'POST',
        headers: {
          authorization: `Bearer ${api_key}`,
          'content-type': 'application/json',
          accept: 'text/event-stream',
        },
        body: JSON.stringify({ input: 'Early' }),
      });
      const call = await pending;
      call.text('Held back').finish();
      await call.closed;
      expect(await Promise.race([answer, 'no answer'])).toBe('no answer');

      proxy.up = (bytes) => bytes;
      proxy.sendUp(Buffer.concat(held));
      expect(await (await answer).text()).toMatch(
        /event: run.started[^]*Held back[^]*event: run.completed/,
      );
      expect(system.provider.calls).toHaveLength(1);
    } finally {
      await other.remove();
      proxy.stop();
    }
  });

  it.each([1, 3])('keep the order of runs, and to %i at a time', async (slots) => {
    const session = await system.api.session({ max_concurrent_runs: slots });
    await Promise.all(Array.from({ length: 30 }, (_, n) => apis[n % 2].start(session, `run ${n}`)));
    await system.api.post(`${session.path}/drain`);
    const events = (await system.api.get(`${session.path}/events`)).data;
    const order = events
      .filter((event) => event.type === 'run.requested')
      .map((event) => event.run_id);
    let ended = 0;
    for (const { type, run_id } of events) {
      if (type === 'run.started') expect(order.indexOf(run_id)).toBeLessThan(ended + slots);
      if (type === 'run.completed') ended++;
    }
    expect([ended, system.provider.calls.length]).toEqual([30, 30]);
    for (const { turns } of system.provider.calls) {
      for (let at = 1; at < turns.length; at += 2)
        expect(turns[at]).toEqual(['assistant', `You said: ${turns[at - 1][1]}`]);
    }
  });

  it('give one ending each time that a cancel races a failure or a completion, 200 times', async () => {
    const waiting = new Map();
    system.provider.script(
      ...Array.from({ length: 200 }, () => (call) => waiting.get(call.input)(call)),
    );
    const race = async (n) => {
      const pending = new Promise((resolve) => waiting.set(`race ${n}`, resolve));
      const run = await apis[n % 2].post('/v1/runs', { input: `race ${n}`, provider: 'main' });
      const [call, viewer] = [await pending, await watch(run.stream_url)];
      const cancel = () => Promise.all(apis.map((api) => api.post(`/v1/runs/${run.id}/cancel`)));
      // The head start varies, so that each side wins some.
      const after = (ms, act) => new Promise((resolve) => setTimeout(() => resolve(act()), ms));
      const [answers] = await Promise.all([
        after(n % 7 === 0 ? 0 : n % 40, cancel),
        after(n % 7 === 0 ? 60 : 0, () => (n % 3 ? call.text('Done').finish() : call.refuse(400))),
      ]);
      const stored = await system.api.get(`/v1/runs/${run.id}?include=events`);
      const endings = stored.events.filter((event) =>
        /^run\.(completed|failed|cancelled)$/.test(event.type),
      );
      expect(endings).toEqual([stored.events.at(-1)]);
      expect(answers.map((answer) => answer.status)).toEqual([stored.status, stored.status]);
      expect((await viewer.done).text).toBe(stored.output.text);
      return stored.status;
    };
    const statuses = [];
    for (let n = 0; n < 200; n += 4)
      statuses.push(...(await Promise.all([n, n + 1, n + 2, n + 3].map(race))));
    expect(new Set(statuses)).toEqual(new Set(['completed', 'failed', 'cancelled']));
  });

  it("resume one gateway's cursor on the other, in mid-answer", async () => {
    const { run, call } = await heldRun(system, await system.api.session(), 'Here, ');
    const first = await watchAll(run.stream_url, { limit: 3 });
    call.text('and there');
    const second = await watch(run.stream_url.replace(system.runnel.info.url, gateway.url), {
      headers: { 'last-event-id': first.cursor },
    });
    await second.gets('message.delta');
    call.finish();
    expect([first.text, shownText([...first.events, ...(await second.done).events])]).toEqual([
      'Here, ',
      'Here, and there',
    ]);
  });

  it('all refuse a revoked key at once, and close its streams and those of its tokens', async () => {
    const { id, key } = await apis[0].post('/v1/keys', { scopes: ['write'] });
    const api = apis[1].as(key);
    const session = await api.session({ user_id: 'u' });
    const { token } = await api.post('/v1/tokens', { user_id: 'u' });
    const { run, call } = await heldRun({ api, provider: system.provider }, session);
    const url = `${gateway.url}${session.path}/stream`;
    const viewers = await Promise.all([
      watch(run.stream_url),
      watch(url, { headers: { authorization: `Bearer ${key}` } }),
      watch(`${url}?token=${token}`),
    ]);
    await Promise.all(viewers.map((viewer) => viewer.sees('So far')));

    await apis[0].ok('DELETE', `/v1/keys/${id}`);
    for (const credential of [key, token])
      expect(await apis[1].as(credential).refusal('GET', session.path)).toEqual([
        401,
        'unauthenticated',
      ]);
    await Promise.all(viewers.map((viewer) => viewer.done));
    expect((await fetch(run.stream_url)).status).toBe(401);
    call.finish();
    expect((await system.api.ended(run)).status).toBe('completed');
  });

  it("see each other's agents and settings as soon as they are acknowledged", async () => {
    for (const system of ['one', 'two']) {
      await apis[0].ok('PUT', '/v1/agents/shared', { system });
      expect((await apis[1].get('/v1/agents/shared')).options).toEqual({ system });
    }
    await apis[1].patch('/v1/settings', { features: { memory: false } });
    expect((await apis[0].get('/v1/settings')).features).toMatchObject({
      memory: false,
      mcp: true,
    });
    expect(
      (await apis[0].patch('/v1/settings', { features: { memory: null } })).features.memory,
    ).toBe(true);
  });
});
