import { afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import { createClient, LiveMessages } from '@runnel/client';
import { useSystem } from '../support/system';
import { startProxy } from '../support/tcp-proxy';
import { until } from '../support/until';

describe('the client, on a network that fails', () => {
  const system = useSystem();
  let proxy, client;
  beforeEach(async () => {
    proxy = await startProxy(new URL(system.api.url).port);
    client = createClient({ url: proxy.reroute(system.api.url), key: async () => system.api.key });
  });
  afterEach(() => proxy.stop());

  it('yields each event once, though every connection is cut in the middle of a frame', async () => {
    const pending = system.provider.next();
    const run = await client.runOnce({ input: 'Hi' });
    const [call, words, live, sequences] = [
      await pending,
      ['a ', 'b 😀 ', 'c'],
      new LiveMessages(),
      [],
    ];
    let cuts = 0;
    proxy.down = (bytes) => {
      if (!bytes.includes('message.delta') || ++cuts % 2 === 0) return bytes;
      setImmediate(proxy.cut);
      return bytes.subarray(0, bytes.indexOf('message.delta') + 40);
    };
    for await (const event of client.stream(run)) {
      live.apply(event);
      if (event.sequence) sequences.push(event.sequence);
      if (event.type !== 'run.started' && event.type !== 'message.delta') continue;
      if (words.length > 0) call.text(words.shift());
      else call.finish();
    }
    expect([live.text(), sequences]).toEqual(['a b 😀 c', [2, 3, 4, 5]]);
    expect(cuts).toBeGreaterThanOrEqual(6);
  });

  it('starts and follows a run in one request, and makes one run and yields each event once if that is cut', async () => {
    const requests = [];
    proxy.up = (bytes) => (
      requests.push(...(bytes.toString().match(/^(POST|GET)(?= \/)/g) ?? [])),
      bytes
    );
    const types = async (...args) =>
      (await Array.fromAsync(client.streamRun(...args))).map(({ type }) => type);
    const whole = [
      'run.requested',
      'run.started',
      'message.delta',
      'message.completed',
      'run.completed',
    ];
    const answer = (call) => call.text('Hello').finish();
    system.provider.script(answer, answer);
    expect([await types({ input: 'Hi' }), requests.splice(0)]).toEqual([whole, ['POST']]);

    const session = await system.api.session();
    const started = [];
    let cuts = 0;
    proxy.down = (bytes) => {
      if (cuts === 0) return void (cuts++, proxy.cut());
      if (cuts > 1 || !bytes.includes('event: run.started')) return bytes;
      cuts++;
      proxy.down = () => undefined;
      setImmediate(() => ((proxy.down = (passed) => passed), proxy.cut()));
      return bytes.subarray(0, bytes.indexOf('event: run.started') + 30);
    };
    expect(
      await types(
        { session_id: session.id, input: 'Hi' },
        { onStart: ({ id }) => started.push(id) },
      ),
    ).toEqual(whole);
    expect([requests, started]).toEqual([
      ['POST', 'POST', 'GET'],
      (await system.api.all(`${session.path}/runs`)).map(({ id }) => id),
    ]);
    await expect(types({ session_id: 'none', input: 'Hi' })).rejects.toMatchObject({
      code: 'session_not_found',
    });
  });

  it('replaces a connection that has gone silent, and ends a filtered stream', async () => {
    const run = await client.runOnce({ input: 'Hi', wait_ms: 30_000 });
    let swallowed = 0;
    proxy.down = (bytes) => (swallowed++ === 0 ? undefined : bytes);
    const events = await Array.fromAsync(
      client.stream(run, { idleTimeoutMs: 300, type: ['message.delta'] }),
    );
    expect(events.map((event) => event.data.text)).toEqual(['You said: Hi']);
  });

  it('repeats a command whose answer was lost, and makes one run', async () => {
    const session = await client.createSession({ id: 'a/b c' });
    let lost = 0;
    proxy.down = (bytes) => (lost < 2 && ++lost ? proxy.cut() : bytes);
    const run = await client.startRun({ session_id: session.id, input: 'Once', wait_ms: 30_000 });
    expect([
      lost,
      run.status,
      (await client.listRuns({ session_id: session.id })).data.length,
    ]).toEqual([2, 'completed', 1]);
  });

  it('repeats neither a refusal nor a command that has no key, and gives up in the end', async () => {
    let requests = 0;
    proxy.up = (bytes) => (/HTTP\/1\.1/.test(bytes) && ++requests, bytes);
    await expect(client.getRun({ run_id: 'x' })).rejects.toMatchObject({
      name: 'RunnelApiError',
      status: 404,
      code: 'run_not_found',
    });
    proxy.down = () => proxy.cut();
    await expect(client.createKey({ scopes: ['read'] })).rejects.toThrow('fetch failed');
    expect(requests).toBe(2);
    await expect(
      createClient({ url: proxy.reroute(system.api.url), key: 'k', maxRetries: 2 }).listSessions(),
    ).rejects.toThrow('fetch failed');
    expect(requests).toBe(5);
  });

  it('walks through pages, follows a session until it is aborted, and stops when its key is revoked', async () => {
    for (const id of ['p1', 'p2', 'p3'])
      await client.createSession({ id, tags: ['paged, with a comma'] });
    const sessions = await Array.fromAsync(
      client.all('ListSessions', { tags: ['paged, with a comma'], limit: 2 }),
    );
    expect(sessions.map((session) => session.id)).toEqual(['p3', 'p2', 'p1']);

    const { id, key } = await client.createKey({ scopes: ['read'] });
    const [abort, seen] = [new AbortController(), []];
    const follow = async (who, signal) => {
      for await (const event of who.stream(sessions[0], { signal })) seen.push(event.type);
    };
    const endings = Promise.allSettled([
      follow(client, abort.signal),
      follow(createClient({ url: system.api.url, key })),
    ]);
    await until(() => seen.length === 2);
    abort.abort();
    await client.revokeKey({ key_id: id });
    expect((await endings).map(({ reason }) => reason.name)).toEqual([
      'AbortError',
      'RunnelApiError',
    ]);
  });
});
