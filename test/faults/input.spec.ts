import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { describe, expect, it } from '@jest/globals';
import { OPERATION_LIST } from '@runnel/contracts';
import { watch, watchAll } from '../support/api';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

// A process that kept what it was sent would die of this cap.
const system = useSystem(() => ({ limits: { commands_per_second: 100_000 } }), {
  env: () => ({ NODE_OPTIONS: '--max-old-space-size=256' }),
});

const [ODD, CLEAN] = ['a\0b\ud800c\udc00', 'a\0b\ufffdc\ufffd'];
const MIB = 1024 * 1024;

/** Every projection has taken all that was stored. */
async function expectNothingParked() {
  for (const path of ['sessions', 'memories', 'usage', 'audit'])
    await until(() => system.api.get(`/v1/${path}`));
  expect(system.runnel.run.stderr).not.toMatch(/parked|"level":"error"/);
}

describe('NUL and broken surrogates', () => {
  it.each(['anthropic', 'openai', 'openai-chat'])(
    'pass through input, deltas, tool calls, results and keys, with %s',
    async (provider) => {
      const { api } = system;
      system.provider.script((call) =>
        call
          .text(ODD, '\ud83d', '\ude00')
          .tool('look', { [ODD]: ODD }, 'c1')
          .finish(),
      );
      const session = await api.session({ metadata: { [ODD]: ODD } });
      const run = await api.turn(session, ODD, {
        provider,
        tools: [{ name: 'look' }],
        metadata: { [ODD]: [ODD] },
      });
      await api.post(`/v1/runs/${run.id}/tool-results?wait_ms=30000`, {
        call_id: 'c1',
        output: { [ODD]: ODD },
      });

      expect((await watchAll(run.stream_url)).text).toBe(`${CLEAN}\u{1F600}You said: ${CLEAN}`);
      expect(
        (await api.events(run)).find(({ type }) => type === 'tool.started').data.input,
      ).toEqual({ [CLEAN]: CLEAN });
      expect(system.provider.calls[1].results).toEqual([JSON.stringify({ [CLEAN]: CLEAN })]);
      expect((await api.get('/v1/runs?limit=1')).data).toMatchObject([
        { status: 'completed', metadata: { [CLEAN]: [CLEAN] } },
      ]);
      await expectNothingParked();
    },
  );
});

describe("a value near NATS's 1 MiB", () => {
  it.each([MIB - 1, MIB, MIB + 1, 6 * MIB])(
    'of %i bytes works as input, delta, tool result and metadata',
    async (size) => {
      const { api, provider } = system;
      const big = 'x'.repeat(size);
      provider.script(
        (call) => call.text(big).tool('look', {}, 'c1').finish(),
        (call) => call.text('.').finish(),
      );
      const session = await api.session();
      const run = await api.turn(session, big, { tools: [{ name: 'look' }] });
      await api.post(`/v1/runs/${run.id}/tool-results?wait_ms=30000`, {
        call_id: 'c1',
        output: big,
      });
      expect([
        (await watchAll(run.stream_url)).text.length,
        provider.calls[1].input.length,
        provider.calls[1].results[0].length,
      ]).toEqual([size + 1, size, size]);

      const { status, body } = await api.request('PATCH', session.path, { metadata: { big } });
      expect(
        status === 200 ? body.metadata.big.length === size : body.detail.includes('metadata'),
      ).toBe(true);
      await api.ok('DELETE', session.path);
      await expectNothingParked();
    },
  );
});

describe('an odd value in any field of any operation', () => {
  const VALUES = [
    ODD,
    '',
    'a.b*> \r\n',
    'x'.repeat(5000),
    '__proto__',
    -1,
    1e308,
    2 ** 53,
    null,
    [ODD],
    { [ODD]: ODD },
    '9999-99-99T00:00:00Z',
    '0000-01-01T00:00:00Z',
  ];
  const REQUIRED = {
    input: 'x',
    content: 'x',
    amount_usd: '1',
    scopes: ['read'],
    template: 'x',
    call_id: 'x',
    decision: 'deny',
    tool_name: 'x',
    method: 'sandbox_setup',
  };

  it.each(OPERATION_LIST)(
    'works or is refused by name: %s',
    async (_name, { method, path, input }) => {
      const { api } = system;
      const run = await api.once('Hi');
      const known = {
        session_id: (await api.session()).id,
        run_id: run.id,
        memory_id: (await api.post('/v1/memories', { content: 1 })).id,
      };
      const fields = Object.keys(input.shape);
      const hasBody = !['GET', 'DELETE'].includes(method);
      const text = (value) =>
        encodeURIComponent(
          (typeof value === 'string' ? value : JSON.stringify(value)).toWellFormed(),
        );
      const failures = [];
      for (const field of fields.filter(
        (name) => !['wait_ms', 'provider_options'].includes(name),
      )) {
        const replies = VALUES.map(async (value) => {
          const url = path.replace(/\{(\w+)\}/g, (_, name) =>
            name === field ? text(value) : (known[name] ?? 'main'),
          );
          const odd = path.includes(`{${field}}`) ? {} : { [field]: value };
          const needed = Object.entries(REQUIRED).filter(([name]) => fields.includes(name));
          const { status, body } = await (hasBody
            ? api.request(method, url, { ...Object.fromEntries(needed), ...odd })
            : api.request(method, url + (field in odd ? `?${field}=${text(value)}` : '')));
          if (status >= 500 || (status >= 400 && !body.code))
            failures.push([field, text(value).slice(0, 40), status, body.detail]);
        });
        await Promise.all(replies);
      }
      expect(failures).toEqual([]);
    },
  );

  it('has left nothing that a projection cannot take', () => expectNothingParked());
});

describe('past a limit', () => {
  it.each([
    ['that is declared', { 'content-length': 4096 * MIB }],
    ['that is not', {}],
  ])('an endless body %s is refused long before its end', async (_name, length) => {
    const outgoing = request(`${system.api.url}/v1/runs`, {
      method: 'POST',
      headers: {
        authorization: `Bearer ${system.api.key}`,
        'content-type': 'application/json',
        ...length,
      },
    });
    let [status, isOver, sent] = [undefined, false, 0];
    // The server hangs up after its answer, which a client that is still writing may never read.
    outgoing.on('error', () => (isOver = true)).on('close', () => (isOver = true));
    outgoing.on('response', (response) => ([status, isOver] = [response.statusCode, true]));
    for (; !isOver && sent < 512; sent++) {
      let isWritten = false;
      outgoing.write(Buffer.alloc(MIB, ' '), (error) => (isWritten = !error));
      await until(() => isWritten || isOver);
    }
    outgoing.destroy();
    expect(sent).toBeLessThan(128);
    expect([413, undefined]).toContain(status);
    expect((await system.api.once('Still there')).status).toBe('completed');
  });

  it.each([
    ['nesting', '['.repeat(15 * MIB)],
    ['nesting', `{"input":"x","metadata":${'{"a":'.repeat(2e6)}1${'}'.repeat(2e6)}}`],
    ['many items', `{"input":[${'{},'.repeat(5e6)}{}]}`],
    ['many fields', `{${Array.from({ length: 1e6 }, (_, n) => `"k${n}":1`).join()}}`],
  ])('%s is refused in a short answer', async (_name, body) => {
    const { status, bytes } = await system.api.request('POST', '/v1/runs', body);
    expect([[400, 413].includes(status), bytes.length < 2000]).toEqual([true, true]);
  });

  it('viewers that never read hold no copy of a long answer', async () => {
    const { run, call } = await heldRun(system, await system.api.session(), 'x');
    const { port, pathname, search } = new URL(run.stream_url);
    const idle = Array.from({ length: 100 }, () =>
      connect(port, '127.0.0.1').on('error', () => {}),
    );
    for (const socket of idle) socket.write(`GET ${pathname}${search} HTTP/1.1\r\nhost: x\r\n\r\n`);
    await Promise.all(idle.map((socket) => once(socket, 'readable')));
    const reader = await watch(run.stream_url);
    for (let sent = 1; sent <= 24; sent++) {
      call.text('y'.repeat(MIB / 2));
      await until(() => reader.events.at(-1)?.data.offset > (sent - 0.5) * (MIB / 2));
    }
    call.finish();
    expect((await reader.done).text.length).toBe(12 * MIB + 1);
    expect(await (await fetch(`${system.api.url}/metrics`)).text()).toMatch(
      /^runnel_streams_total\{outcome="dropped"\} 100$/m,
    );
    for (const socket of idle) socket.destroy();
  });
});
