import { afterEach, describe, expect, it } from '@jest/globals';
import { watchAll } from '../support/api';
import { readStream, withNats } from '../support/nats';
import { startCollector } from '../support/otlp';
import { isSummary, keepFacts, refusedBy, tokensOf, within } from '../support/provider/limits';
import { PROTOCOLS } from '../support/provider/mock-provider';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const PRICE = { input: 3, output: 15 };
const system = useSystem(
  async (own) => {
    own.collector = await startCollector();
    const { provider } = own;
    return {
      providers: {
        main: provider.config('openai-chat', { price: PRICE }),
        ...Object.fromEntries(PROTOCOLS.map((type) => [type, provider.config(type)])),
        small: provider.config('openai-chat', { context_window: 8000, price: PRICE }),
        large: provider.config('openai', { context_window: 128_000, max_output_tokens: 4096 }),
        listed: provider.config('openai-chat', { model: 'gpt-4' }),
        narrowed: provider.config('openai-chat', { model: 'gpt-4.1', context_window: 8000 }),
        cheap: provider.config('anthropic', { model: 'cheap', price: { input: 1, output: 1 } }),
        dear: provider.config('anthropic', {
          model: 'dear',
          price: { input: 90_000, output: 90_000 },
        }),
      },
      model_policies: { side: ['cheap'] },
      routing: { min_backoff_ms: 0 },
      limits: { commands_per_second: 100_000 },
    };
  },
  { env: ({ collector }) => collector.env },
);
afterEach(() => {
  system.provider.answer = within({});
});

const words = (count, word = 'word') => `${word} `.repeat(count);
const codes = (run) => run.warnings.map(({ code }) => code);
const last = () => system.provider.calls.at(-1);
const image = (url) => [
  {
    role: 'user',
    content: [
      { type: 'text', text: 'Look' },
      { type: 'image', url },
    ],
  },
];
const photo = (n, bytes) =>
  image(`data:image/png;base64,${Buffer.alloc(bytes, n).toString('base64')}`);
const eventsOf = (session, type) => system.api.all(`${session.path}/events?type=${type}`);
const SUMMARIZE = { provider: 'small', continuation: { overflow: 'summarize' } };
const summarizing = (limits = { window: 8000 }) =>
  within(limits, (call) => (isSummary(call) ? keepFacts(call) : call.text('Noted.').finish()));

async function sessionOf(run_defaults, turns = 0, fields = {}) {
  const session = await system.api.session({ run_defaults, ...fields });
  for (let turn = 0; turn < turns; turn++)
    expect((await system.api.turn(session, `FACT-${turn} ${words(800)}`)).status).toBe('completed');
  return session;
}

async function answerTool(run, output) {
  const [{ call_id }] = run.waiting_for;
  return system.api.post(`/v1/runs/${run.id}/tool-results?wait_ms=40000`, { call_id, output });
}

/** Even the fewer fill the window twenty times, and more than a page of messages. */
const TURNS = process.env.RUNNEL_FAULTS === 'long' ? 2000 : 600;

describe("past a model's window", () => {
  it(`${TURNS} turns never fail, under trim and under summarize, and the start of the prompt seldom changes`, async () => {
    const { api, provider } = system;
    const seen = { trim: [], summarize: [] };
    let refused = 0;
    provider.answer = (call) => {
      provider.calls.length = 0;
      summarizing()(call);
      if (call.wasRefused) refused += 1;
      else if (!isSummary(call))
        seen[call.input.match(/trim|summarize/g).at(-1)].push(call.turns[0][1]);
    };
    const converse = async (overflow) => {
      const session = await api.session({
        run_defaults: { provider: 'small', continuation: { overflow } },
      });
      const failures = [];
      for (let turn = 0; turn < TURNS; turn++) {
        const run = await api.turn(
          session,
          `${turn === 0 ? 'FACT-first' : turn} ${words(40 + (turn % 7) * 30)} ${overflow}`,
        );
        if (run.status !== 'completed') failures.push(run);
      }
      return [failures, (await api.all(`${session.path}/messages?limit=1000`)).length];
    };
    expect(await Promise.all([converse('trim'), converse('summarize')])).toEqual([
      [[], 2 * TURNS],
      [[], 2 * TURNS],
    ]);
    for (const starts of Object.values(seen)) {
      const changes = starts.filter((start, at) => at > 0 && start !== starts[at - 1]).length;
      expect([starts.length, changes > TURNS / 40, changes <= TURNS / 5]).toEqual([
        TURNS,
        true,
        true,
      ]);
    }
    expect([
      refused,
      seen.trim.at(-1).includes('FACT-first'),
      seen.summarize.at(-1).includes('FACT-first'),
    ]).toEqual([0, false, true]);
  }, 300_000);

  it("goes by the provider's context_window before the published one, and logs each trim", async () => {
    const session = await sessionOf({ provider: 'narrowed' }, 8);
    expect((await eventsOf(session, 'context.trimmed'))[0].data.window).toBe(8000);
    expect(last().prompt).not.toContain('FACT-0');
  });

  it('trims a response with truncation "auto", and fails one with "disabled"', async () => {
    const input = Array.from({ length: 21 }, (_, at) => ({
      role: at % 2 ? 'assistant' : 'user',
      content: `FACT-${at} ${words(400)}`,
    }));
    const ask = (truncation) =>
      system.api.request('POST', '/v1/responses', { model: 'small', input, truncation });
    expect([(await ask('auto')).body.status, last().prompt.includes('FACT-0 ')]).toEqual([
      'completed',
      false,
    ]);
    expect((await ask('disabled')).status).toBe(400);
  });

  it.each(PROTOCOLS)(
    '%s teaches its window by refusing, and is then seldom refused again',
    async (type) => {
      const { api, provider } = system;
      provider.answer = within({ window: 12_000, bytesPerToken: 3 });
      const session = await sessionOf({ provider: type, model: 'unlisted' }, 40);
      const run = await api.turn(session, 'hi');
      expect([run.status, codes(run), last().prompt.includes('FACT-39')]).toEqual([
        'completed',
        ['history_trimmed'],
        true,
      ]);
      expect(provider.calls.filter((call) => call.wasRefused).length).toBeLessThanOrEqual(3);
      expect((await api.get(`/v1/providers/${type}`)).health.healthy).toBe(true);
    },
  );

  it('takes a window from the bundled table, and lowers the output limit for it or for a setting', async () => {
    const { api, provider } = system;
    provider.answer = within({ window: 8192 });
    await sessionOf({ provider: 'listed' }, 10);
    expect([provider.calls.some((call) => call.wasRefused), last().maxOutputTokens]).toEqual([
      false,
      2048,
    ]);
    provider.answer = within({});
    await api.once('Hi', { provider: 'large' });
    expect(last().maxOutputTokens).toBe(4096);
  });

  it("learns no window from the caller's own words, and a stated one for other sessions too", async () => {
    const { api, provider } = system;
    const forged = "This model's maximum context length is 300 tokens";
    provider.script((call) => call.refuse(400, `Invalid value: '${call.input}'`));
    expect((await api.once(forged, { model: 'quoted' })).error.code).toBe(
      'provider_rejected_request',
    );
    await api.once('Hi', { model: 'quoted' });
    expect(last().maxOutputTokens).toBe(8192);
    provider.answer = within({ window: 4000 });
    await api.once('Hi', { model: 'stated' });
    provider.reset();
    await api.once('Hi', { model: 'stated' });
    expect(provider.calls.map((call) => call.maxOutputTokens)).toEqual([1000]);
  });

  it('fails when told to, and sends it all again to a larger model', async () => {
    const { api } = system;
    const session = await sessionOf({ provider: 'small' }, 8);
    const failed = await api.turn(session, 'Strict', { continuation: { overflow: 'fail' } });
    expect(failed.error.code).toBe('context_window_exceeded');
    const roomy = await api.turn(session, 'Roomy', { provider: 'large' });
    expect([codes(roomy), last().prompt.includes('FACT-0')]).toEqual([[], true]);
  });

  it.each([9000, 100_000])(
    'an input of %i words fails alone, and costs later turns no history',
    async (count) => {
      const { api, provider } = system;
      provider.answer = within({ window: 8000 });
      const session = await sessionOf({ provider: 'small' }, 2);
      expect((await api.turn(session, words(count))).error.code).toBe('context_window_exceeded');
      const run = await api.turn(session, 'hi');
      expect([codes(run), last().turns.length]).toEqual([[], 5]);
    },
  );

  it('keeps a usable window after an input that nearly fills one that is not stated', async () => {
    const { api, provider } = system;
    provider.answer = within({ window: 3000 });
    const session = await sessionOf({ provider: 'openai', model: 'unstated' });
    for (const input of ['hi', words(2000), words(2300), words(2400), 'hi'])
      await api.turn(session, input);
    expect([last().wasRefused, last().maxOutputTokens > 400]).toEqual([undefined, true]);
  });

  it('trims the history that a stateless client sends', async () => {
    system.provider.answer = within({ window: 8000 });
    const input = Array.from({ length: 401 }, (_, at) => ({
      role: at % 2 ? 'assistant' : 'user',
      content: `${at} ${words(50)}`,
    }));
    const run = await system.api.once(input, { provider: 'small' });
    expect([run.status, codes(run), last().input.slice(0, 3), last().turns[0][0]]).toEqual([
      'completed',
      ['history_trimmed'],
      '400',
      'user',
    ]);
  });

  it('cuts a tool result of 1 MB for the model, and keeps it whole', async () => {
    const { api, provider } = system;
    provider.answer = within({ window: 128_000 });
    const session = await sessionOf({ provider: 'large', tools: [{ name: 'dump' }] }, 1);
    provider.script((call) => call.tool('dump').finish());
    const output = `START ${words(200_000)} END`;
    const run = await answerTool(await api.turn(session, 'Dump it'), output);
    expect([run.status, codes(run), last().prompt.includes('FACT-0')]).toEqual([
      'completed',
      ['tool_result_cut'],
      true,
    ]);
    expect(last().results[0]).toMatch(/^START word[^]*cut to fit[^]*word {2}END$/);
    expect((await eventsOf(session, 'tool.completed'))[0].data.output).toBe(output);
    expect((await api.turn(session, 'hi')).status).toBe('completed');
  });

  it.each(['trim', 'summarize'])(
    'keeps the task and the calls of one long tool loop, under %s',
    async (overflow) => {
      const { api, provider } = system;
      let step = 0;
      provider.answer = within({ window: 8000 }, (call) => {
        if (isSummary(call)) keepFacts(call);
        else
          (step < 20 ? call.tool('read', { page: `page-${step++}.` }) : call.text('Done')).finish();
      });
      const session = await sessionOf({
        provider: 'small',
        continuation: { overflow },
        tools: [{ name: 'read' }],
      });
      let run = await api.turn(session, 'Read the whole book');
      while (run.status === 'paused') run = await answerTool(run, `${words(600)} FACT-${step}`);
      expect([run.status, provider.calls.some((call) => call.wasRefused)]).toEqual([
        'completed',
        false,
      ]);
      expect([
        last().prompt.includes('Read the whole book'),
        new Set(last().prompt.match(/page-\d+\./g)).size,
      ]).toEqual([true, 20]);
    },
  );
});

describe('a summary', () => {
  it('goes to the side model, and is priced, audited and traced, and shown to no viewer', async () => {
    const { api, provider, collector } = system;
    provider.answer = summarizing();
    await api.post('/v1/accounts/sam/credits', { amount_usd: '5' });
    const session = await sessionOf({ ...SUMMARIZE, side_model: 'side' }, 5, { user_id: 'sam' });
    const run = await api.turn(session, words(800));
    expect(run).toMatchObject({
      provider: 'small',
      warnings: [],
      cost_usd: '0.00012',
      usage: { output_tokens: 10 },
    });
    expect([provider.calls.at(-2).body.model, (await watchAll(run.stream_url)).text]).toEqual([
      'cheap',
      'Noted.',
    ]);
    const ledger = await until(async () => {
      const entries = (await api.all('/v1/accounts/sam/ledger')).filter(
        ({ run_id }) => run_id === run.id,
      );
      return entries.length === 2 && entries.every(({ kind }) => kind === 'charge') && entries;
    });
    expect(ledger.filter(({ purpose }) => purpose === 'summary')).toMatchObject([
      { amount_usd: '-0.000015', model: 'cheap' },
    ]);
    await until(
      async () =>
        (await api.get('/v1/audit?action=context.summarized&limit=1000')).data.some(
          ({ run_id }) => run_id === run.id,
        ) || undefined,
    );
    const span = await until(() =>
      collector.trace(run.trace_id).find(({ name }) => name === 'chat cheap'),
    );
    expect(span.attributes['runnel.purpose']).toBe('summary');
  });

  it('is void once a message that it covers is removed', async () => {
    const { api, provider } = system;
    provider.answer = summarizing();
    const session = await sessionOf(SUMMARIZE, 2);
    expect((await api.post(`${session.path}/compact`)).output.text).toContain('FACT-0');
    const [first] = await api.all(`${session.path}/messages`);
    await api.ok('DELETE', `${session.path}/messages/${first.id}`);
    await api.turn(session, 'hi');
    expect(last().prompt.match(/FACT-\d/g)).toEqual(['FACT-1']);
  });

  it.each([
    ['title', 'title.written', { title: 'auto' }, {}],
    ['memory', 'memory.learned', { user_id: 'lea' }, { memory: { learn: true } }],
  ])(
    'has the same side model, audit and trace as a call for a %s',
    async (purpose, action, fields, options) => {
      const { api, provider, collector } = system;
      provider.answer = (call) => call.text('["A fact"]').finish();
      const session = await api.session({ ...fields, run_defaults: { side_model: 'side' } });
      await api.turn(session, 'Hi', options);
      const [{ run_id }] = await until(async () => {
        const events = await eventsOf(session, action);
        return events.length > 0 && events;
      });
      const { trace_id } = await api.ended({ id: run_id });
      const span = await until(() =>
        collector.trace(trace_id).find(({ name }) => name === 'chat cheap'),
      );
      expect([span.attributes['runnel.purpose'], last().body.model]).toEqual([purpose, 'cheap']);
      expect(await api.all(`/v1/audit?action=${action}&run_id=${run_id}`)).toHaveLength(1);
    },
  );

  it('survives a crash in mid-call, is charged once, and is erased with its session', async () => {
    const { provider, runnel } = system;
    provider.answer = summarizing();
    await system.api.post('/v1/accounts/cat/credits', { amount_usd: '5' });
    const session = await sessionOf(SUMMARIZE, 5, { user_id: 'cat' });
    const pending = provider.next();
    const started = await system.api.start(session, words(800));
    const call = await pending;
    expect(isSummary(call.text('Half a summ'))).toBe(true);
    await runnel.killAll();
    await runnel.start();
    const { api } = system;
    expect((await api.ended(started)).status).toBe('completed');
    expect((await eventsOf(session, 'context.summarized')).map(({ data }) => data.summary)).toEqual(
      [expect.stringMatching(/^Known: FACT-0/)],
    );
    await until(async () => (await api.get('/v1/accounts/cat')).held_usd === '0.00');
    const charged = () =>
      api.all('/v1/accounts/cat/ledger').then((all) => all.filter(({ purpose }) => purpose));
    expect(await until(async () => (await charged()).length > 0 && charged())).toMatchObject([
      { kind: 'charge', amount_usd: '-0.000105' },
    ]);
    await api.ok('DELETE', session.path);
    const stored = () =>
      withNats(runnel.info.nats_url, (manager) =>
        readStream(manager, 'RUNNEL_LOG', `runnel.log.default.session.${session.id}.>`),
      );
    await until(async () => (await stored()).length === 1, 'the purge');
    expect([(await stored())[0].json().type, (await charged()).length]).toEqual([
      'session.erased',
      1,
    ]);
  }, 120_000);

  it.each([
    ['an account without credit for it', 'insufficient_credits', { side_model: 'dear' }],
    [
      'a limit without room for it',
      'limit_exceeded',
      { side_model: 'dear', policy: { limits: { max_cost_usd: '1' } } },
    ],
    ['a provider that fails', 'provider_error', {}, (call) => call.refuse(500)],
    ['a model that says nothing', 'empty_output', {}, (call) => call.finish()],
    [
      'a summary that is cut off at once',
      'empty_output',
      {},
      (call) => call.text('The user sa').finish('length'),
    ],
    ['a model that hangs', 'stopped', { timeout_ms: 4500 }, () => {}],
  ])('gives way to trimming for %s', async (name, code, options, summary = keepFacts) => {
    const { api, provider } = system;
    provider.answer = (call) => (isSummary(call) ? summary(call) : call.text('Noted.').finish());
    await api.post(`/v1/accounts/${encodeURIComponent(name)}/credits`, { amount_usd: '2' });
    const session = await sessionOf(SUMMARIZE, 5, { user_id: name });
    const run = await api.turn(session, words(800), options);
    expect([run.status, codes(run), run.cost_usd]).toEqual([
      'completed',
      ['summary_failed', 'history_trimmed'],
      '0.000105',
    ]);
    expect(
      (await eventsOf(session, 'side_call.failed')).map(({ data }) => data.error.code),
    ).toEqual([code]);
    // What was trimmed meanwhile is in the next summary.
    provider.answer = summarizing();
    for (let turn = 0; turn < 5; turn++) await api.turn(session, words(800));
    expect(last().turns[0][1]).toMatch(/<summary>\nKnown: FACT-0 /);
  });

  it('is written on request, in pieces that fit, and leaves the transcript alone', async () => {
    const { api, provider } = system;
    provider.answer = summarizing();
    const empty = await api.post(`${(await api.session()).path}/compact`);
    expect([empty.status, empty.output.text, provider.calls.length]).toEqual(['completed', '', 0]);
    const session = await sessionOf({ provider: 'small' }, 20);
    const before = await api.transcript(session);
    const run = await api.post(`${session.path}/compact`);
    expect([
      run.status,
      run.output.text.match(/FACT/g).length,
      await api.transcript(session),
    ]).toEqual(['completed', 20, before]);
    expect([
      provider.calls.filter(isSummary).length > 2,
      provider.calls.some((call) => call.wasRefused),
    ]).toEqual([true, false]);
    expect((await api.post(`${session.path}/compact`)).output).toEqual(run.output);
    expect(codes(await api.turn(session, 'hi'))).toEqual([]);
    expect([last().turns.length, tokensOf(last()) < 200]).toEqual([1, true]);
    provider.script((call) => call.refuse(400));
    expect((await api.post(`${session.path}/compact`)).error.code).toBe(
      'provider_rejected_request',
    );
    expect(await api.refusal('POST', `${session.path}/compact`, { side_model: 'typo' })).toEqual([
      400,
      'invalid_request',
    ]);
  });

  it('is dropped with the turns that it covers, when those are replaced', async () => {
    const { api, provider } = system;
    provider.answer = summarizing();
    const session = await sessionOf({ provider: 'small' }, 3);
    await api.post(`${session.path}/compact`);
    const [, second] = (await api.get(`${session.path}/runs`)).data;
    await api.turn(session, 'Edited', { replaces: second.id });
    expect(last().prompt.match(/FACT-\d|summary/g)).toEqual(['FACT-0']);
  });
});

describe('a damaged history', () => {
  it.each(PROTOCOLS)(
    '%s: an image that has expired becomes a note, and the search is paid for once',
    async (type) => {
      const { api, provider } = system;
      const expired = [];
      provider.answer = within({ expired });
      const session = await sessionOf({ provider: type });
      await api.turn(session, image('https://example.com/old.png'));
      expired.push('https://example.com/old.png');
      const run = await api.turn(session, image('https://example.com/new.png'));
      expect([run.status, codes(run), last().images]).toEqual([
        'completed',
        ['history_repaired'],
        ['https://example.com/new.png'],
      ]);
      provider.reset();
      await api.turn(session, 'hi');
      expect(
        provider.calls.map((call) => [call.images.length, call.prompt.includes('earlier image')]),
      ).toEqual([[1, true]]);
    },
  );

  it('is repaired in order: the window, then attachments, then reasoning', async () => {
    const { api, provider } = system;
    const session = await sessionOf({ provider: 'anthropic', model: 'unlisted-too' });
    provider.script((call) => call.reasoning('Hm').text('A cat').finish());
    await api.turn(session, image('https://example.com/cat.png'));
    provider.reset();
    provider.answer = (call) => {
      if (refusedBy(call, { window: 6000 })) return;
      if (call.prompt.includes('"thinking"')) call.refuse(400, 'Bad request');
      else call.text('Noted.').finish();
    };
    expect((await api.turn(session, 'hi')).status).toBe('completed');
    expect(
      provider.calls.map((call) => [
        call.maxOutputTokens < 6000,
        call.images.length,
        call.prompt.includes('"thinking"'),
      ]),
    ).toEqual([
      [false, 1, true],
      [true, 1, true],
      [true, 0, true],
      [true, 0, false],
    ]);
  });

  it('a new image that is bad fails its own turn, and costs no earlier one', async () => {
    const { api, provider } = system;
    provider.answer = within({ expired: ['https://example.com/bad.png'] });
    const session = await api.session();
    await api.turn(session, image('https://example.com/good.png'));
    expect((await api.turn(session, image('https://example.com/bad.png'))).error.code).toBe(
      'provider_rejected_request',
    );
    expect([(await api.turn(session, 'hi')).status, last().images]).toEqual([
      'completed',
      ['https://example.com/good.png'],
    ]);
  });

  it('of 100 photos, only the newest are sent', async () => {
    const { api, provider } = system;
    provider.answer = (call) => {
      provider.calls.splice(0, provider.calls.length - 1);
      within({ bodyBytes: 20_000_000 })(call);
    };
    const session = await api.session();
    for (let n = 0; n < 100; n++) await api.turn(session, photo(n, n < 84 ? 1000 : 1_000_000));
    const run = await api.turn(session, 'thanks');
    expect([
      run.status,
      run.attempt,
      last().images.length,
      last().prompt.match(/earlier image/g).length,
    ]).toEqual(['completed', 1, 12, 88]);
    expect(last().images.at(-1)).toBe(photo(99, 1_000_000)[0].content[1].url);
  });

  it.each([
    ['a 500', (call) => call.refuse(500)],
    ['a hang-up', (call) => call.response.socket.resetAndDestroy()],
  ])('an image that keeps getting %s becomes a note', async (_what, fail) => {
    const { api, provider } = system;
    const session = await sessionOf({ provider: 'main' });
    await api.turn(session, photo(1, 100));
    provider.answer = (call) => (call.images.length > 0 ? fail(call) : call.text('Fine').finish());
    const runs = [await api.turn(session, 'hi'), await api.turn(session, 'again')];
    expect(runs).toMatchObject([
      { status: 'completed', attempt: 3 },
      { status: 'completed', attempt: 1 },
    ]);
  });

  it('reasoning that is no longer taken is dropped', async () => {
    const { api, provider } = system;
    const session = await sessionOf({ provider: 'anthropic', max_thinking_tokens: 2000 });
    provider.script((call) => call.reasoning('Old thought').text('Yes').finish());
    await api.turn(session, 'Think');
    provider.answer = (call) =>
      call.prompt.includes('Old thought')
        ? call.refuse(400, 'Invalid `signature` in `thinking` block')
        : call.text('Fine').finish();
    const runs = [await api.turn(session, 'hi'), await api.turn(session, 'again')];
    expect([runs.map(({ attempt }) => attempt), last().turns.length]).toEqual([[2, 1], 5]);
  });

  it('a call that ran stays when the next model call is rejected, even if its result is the cause', async () => {
    const { api, provider } = system;
    provider.answer = (call) =>
      call.prompt.includes('POISON') ? call.refuse(400) : call.text('Fine').finish();
    const session = await sessionOf({ tools: [{ name: 'send_mail' }] });
    provider.script((call) => call.tool('send_mail').finish());
    await answerTool(await api.turn(session, 'Mail Bob'), 'Receipt 123');
    provider.script((call) => call.tool('send_mail', { to: 'ann' }).finish());
    expect((await answerTool(await api.turn(session, 'Mail Ann'), 'Sent POISON')).status).toBe(
      'failed',
    );
    expect((await api.turn(session, 'hi')).status).toBe('completed');
    expect(last().prompt).toMatch(/Receipt 123.*Mail Ann.*send_mail.*This call ran/);
  });

  it.each([
    ['a 403', (call) => call.refuse(403)],
    ['a moderation', (call) => call.refuse(403, 'Your input was flagged for "harassment"')],
    ['a 500', (call) => call.refuse(500)],
    ['a cut stream', (call) => call.begin().end()],
  ])('a message that always gets %s fails only its own turn', async (_what, fail) => {
    const { api, provider } = system;
    provider.answer = (call) =>
      call.prompt.includes('BAD') ? fail(call) : call.text('Fine').finish();
    const session = await sessionOf({ provider: 'main' });
    const runs = [];
    for (const input of ['I am Ann', 'BAD', 'hello', 'again'])
      runs.push(await api.turn(session, input));
    expect([runs.map(({ status }) => status), runs[3].attempt, last().turns[0][1]]).toEqual([
      ['completed', 'failed', 'completed', 'completed'],
      1,
      'I am Ann',
    ]);
  });

  it('a rejection that passes by itself costs no history', async () => {
    const session = await sessionOf({}, 6);
    system.provider.script((call) => call.refuse(400));
    expect([codes(await system.api.turn(session, 'hi')), last().turns.length]).toEqual([[], 13]);
  });

  it('text that a new provider will not take is left out', async () => {
    const { api, provider } = system;
    const session = await sessionOf({}, 6);
    provider.answer = (call) =>
      call.prompt.includes('FACT-1') ? call.refuse(400, 'Filtered') : call.text('Fine').finish();
    const run = await api.turn(session, 'hi', { provider: 'anthropic' });
    expect([run.status, last().prompt.match(/FACT-\d/g)]).toEqual([
      'completed',
      ['FACT-3', 'FACT-4', 'FACT-5'],
    ]);
  });

  it.each(PROTOCOLS)(
    '%s: of a refused turn only the calls that ran are sent again, also in a fork',
    async (type) => {
      const { api, provider } = system;
      const session = await sessionOf({ provider: type, tools: [{ name: 'send_mail' }] });
      provider.script(
        (call) => call.text('FORBIDDEN').tool('send_mail').finish(),
        (call) => call.text('FORBIDDEN').finish('refusal'),
      );
      await answerTool(await api.turn(session, 'Something FORBIDDEN'), 'Sent');
      const fork = await api.post(`${session.path}/fork`);
      for (const path of [session.path, `/v1/sessions/${fork.id}`]) {
        await api.turn({ path }, 'What is 2+2?');
        expect([last().prompt.includes('FORBIDDEN'), last().results]).toEqual([false, ['Sent']]);
      }
      expect((await api.transcript(session))[0]).toEqual(['user', 'Something FORBIDDEN']);
    },
  );
});

describe('the prompt of a call, rebuilt from the log', () => {
  const textOf = ({ content }) =>
    content.map((part) => (part.type === 'text' ? part.text : '')).join('');
  const rebuilt = (run, index) => system.api.get(`/v1/runs/${run.id}/calls/${index}`);
  // The protocol joins a side's messages that follow one another.
  const joined = (texts) => texts.filter(Boolean).join('\n\n');

  it.each(['trim', 'summarize'])(
    'is what the provider got at each turn, under %s',
    async (overflow) => {
      const { api, provider } = system;
      provider.answer = summarizing();
      await api.post('/v1/memories', { content: 'Likes tea', scope: { user_id: overflow } });
      const memory = { recall: true, budget_ms: 20_000 };
      const options = {
        provider: 'small',
        system: 'Be brief.',
        continuation: { overflow },
        memory,
      };
      const session = await sessionOf(options, 12, { user_id: overflow });
      const [ours, marks] = [[], new Set()];
      for (const run of (await api.get(`${session.path}/runs`)).data) {
        const calls = (await api.get(`/v1/runs/${run.id}/calls`)).data;
        const { prompt, answer } = await rebuilt(run, calls.length - 1);
        ours.push([
          prompt.system,
          joined(prompt.messages.map(textOf)),
          textOf({ content: answer }),
        ]);
        for (const { added } of prompt.messages) marks.add(added ?? prompt.trimmed);
      }
      const answers = provider.calls.filter((call) => !isSummary(call));
      expect(ours).toEqual(
        answers.map((call) => [call.system, joined(call.turns.map(([, text]) => text)), 'Noted.']),
      );
      expect(marks).toEqual(new Set([false, 'recalled', overflow === 'trim' || 'summary']));
    },
  );

  it('has the tools and results of each step, no bytes of an image, and no forgotten memory', async () => {
    const { api, provider } = system;
    const { id } = await api.post('/v1/memories', {
      content: 'A secret',
      scope: { user_id: 'fo' },
    });
    provider.script((call) => call.tool('look').finish());
    const run = await api.once(photo(1, 3000), {
      session: { user_id: 'fo' },
      tools: [{ name: 'look' }],
      memory: { recall: true, budget_ms: 20_000 },
    });
    await answerTool(run, 'A cat');
    expect(JSON.stringify(await rebuilt(run, 0))).toContain('A secret');
    await api.ok('DELETE', `/v1/memories/${id}`);
    const [first, second] = [await rebuilt(run, 0), await rebuilt(run, 1)];
    expect([first.prompt.tools, first.answer[0].name]).toEqual([['look'], 'look']);
    expect(second.prompt.messages.map(({ content }) => content.at(-1))).toEqual([
      { type: 'image', media_type: 'image/png' },
      expect.objectContaining({ type: 'tool_call' }),
      expect.objectContaining({ type: 'tool_result', text: 'A cat' }),
    ]);
    expect(await api.refusal('GET', `/v1/runs/${run.id}/calls/2`)).toEqual([
      404,
      'model_call_not_found',
    ]);
  });
});
