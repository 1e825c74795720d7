import { randomUUID } from 'node:crypto';
import { describe, expect, it } from '@jest/globals';
import { query as askPostgres } from '../support/postgres';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

const system = useSystem(
  ({ provider }) => ({
    providers: {
      main: provider.config('openai-chat', { price: { input: 3, output: 15 } }),
      echo: { type: 'echo' },
    },
    routing: { exclude: ['echo'] },
    log: { flush: true },
  }),
  { isPooled: true },
);
const newUser = async () => {
  const id = randomUUID();
  return Object.assign(await system.api.asUser(id, { strict: true }), { id });
};
const ids = async (api, path) => (await api.all(path)).map(({ id }) => id);
const titleOf = async (api, { path }) => (await api.get(path)).title;
const sum = (items) => items.reduce((total, { cost_usd }) => total + Number(cost_usd), 0);

describe('a list of chats', () => {
  it('shows titles, last runs and costs, by last activity, page after page', async () => {
    const user = await newUser();
    const chats = [];
    for (let at = 0; at < 5; at++) chats.push(await user.session());
    expect(chats[0]).toMatchObject({
      title: null,
      last_run: null,
      last_activity_at: chats[0].created_at,
    });
    const runs = [
      await user.turn(chats[1], `  Plan a\ntrip ${'far '.repeat(30)}`),
      await user.turn(chats[1], 'More'),
    ];
    const { run, call } = await heldRun({ ...system, api: user }, chats[3]);
    await user.patch(chats[0].path, { title: 'Renamed' });
    const listed = await until(async () => {
      const all = await user.all('/v1/sessions?order=last_activity&limit=2');
      return all[0].last_run.status === 'running' && all;
    });
    expect(listed.map(({ id, title, last_run }) => [id, title, last_run])).toEqual([
      [chats[3].id, 'Hold', { id: run.id, status: 'running' }],
      [
        chats[1].id,
        `Plan a trip ${'far '.repeat(11)}far…`,
        { id: runs[1].id, status: 'completed' },
      ],
      [chats[4].id, null, null],
      [chats[2].id, null, null],
      [chats[0].id, 'Renamed', null],
    ]);
    expect([sum([listed[1]]), listed[1]]).toEqual([
      expect.closeTo(sum(runs), 9),
      await user.get(chats[1].path),
    ]);
    call.finish();
  });

  it('keeps the first words in step with an edit, and goes back to them at null', async () => {
    const user = await newUser();
    const chat = await user.session();
    const edited = await user.turn(chat, 'Second', {
      replaces: (await user.turn(chat, 'First')).id,
    });
    expect(await titleOf(user, chat)).toBe('Second');
    await user.patch(chat.path, { title: 'Mine' });
    await user.turn(chat, 'Third', { replaces: edited.id });
    expect([
      await titleOf(user, chat),
      (await user.post(`${chat.path}/fork`)).title,
      (await user.patch(chat.path, { title: null })).title,
    ]).toEqual(['Mine', 'Mine', 'Third']);
  });

  it('has a model write a title once, after the answer, and charges for it', async () => {
    const user = await newUser();
    await system.api.post(`/v1/accounts/${user.id}/credits`, { amount_usd: '1' });
    const chat = await user.session({ title: 'auto' });
    system.provider.script(
      (call) => call.text('In May').finish(),
      (call) => call.text('**Title:** "A trip."\nHope it helps').finish(),
    );
    const runs = [await user.turn(chat, 'When to go?'), await user.turn(chat, 'More')];
    expect([
      await titleOf(user, chat),
      system.provider.calls.length,
      system.provider.calls[1].input,
    ]).toEqual(['A trip', 3, expect.stringMatching(/When to go.*In May/s)]);
    const ledger = await user.all(`/v1/accounts/${user.id}/ledger`);
    expect([
      ledger.filter(({ purpose }) => purpose === 'title').length,
      runs[0].output.text,
    ]).toEqual([1, 'In May']);
    expect([
      sum([await user.get(chat.path)]),
      1 - (await user.get(`/v1/accounts/${user.id}`)).balance_usd,
    ]).toEqual(Array(2).fill(expect.closeTo(sum(runs), 9)));

    system.provider.script((call) => call.text('Spring').finish());
    await user.patch(chat.path, { title: 'auto' });
    await until(async () => (await titleOf(user, chat)) === 'Spring');
    expect([(await user.transcript(chat)).length, (await user.get(chat.path)).last_run.id]).toEqual(
      [4, runs[1].id],
    );
    const { data } = await until(
      async () => (await user.all(`${chat.path}/events?type=run.completed`))[2],
    );
    expect([data.purpose, data.user_id]).toEqual(['title', user.id]);
  });

  it("takes a model's title back with a turn or a message that it was drawn from, and with no other", async () => {
    const { api, provider } = system;
    const chat = await api.session({ title: 'auto' });
    const titled = (title) =>
      provider.script(
        (call) => call.text('Fine').finish(),
        (call) => call.text(title).finish(),
      );
    titled('A secret');
    const first = await api.turn(chat, 'My secret');
    await api.turn(chat, 'Again', { replaces: (await api.turn(chat, 'More')).id });
    expect(await titleOf(api, chat)).toBe('A secret');

    titled('Lunch');
    await api.turn(chat, 'What to eat?', { replaces: first.id });
    expect([await titleOf(api, chat), await ids(api, '/v1/sessions?query=secret')]).toEqual([
      'Lunch',
      [],
    ]);

    const [, answer] = await api.all(`${chat.path}/messages`);
    await api.ok('DELETE', `${chat.path}/messages/${answer.id}`);
    expect(await api.get(chat.path)).toMatchObject({
      title: 'What to eat?',
      title_source: 'pending',
    });
  });

  it("writes a title for an idle chat that has only the assistant's words", async () => {
    const { api, provider } = system;
    const chat = await api.session();
    await api.turn(chat, 'Hello');
    await api.ok(
      'DELETE',
      `${chat.path}/messages/${(await api.all(`${chat.path}/messages`))[0].id}`,
    );
    provider.script((call) => call.text('A greeting').finish());
    await api.patch(chat.path, { title: 'auto' });
    await until(async () => (await titleOf(api, chat)) === 'A greeting');
  });

  it('completes a run that is stopped while only its title is missing', async () => {
    const chat = await system.api.session({ title: 'auto' });
    system.provider.script((call) => call.text('Whole').finish());
    const titling = system.provider.next();
    const run = await system.api.start(chat, 'Hello');
    await titling;
    expect(await system.api.post(`/v1/runs/${run.id}/cancel`)).toMatchObject({
      status: 'completed',
      output: { text: 'Whole' },
    });
  });

  it('keeps the first words and the answer if no title can be written', async () => {
    const chat = await system.api.session({ title: 'auto' });
    system.provider.script(
      (call) => call.text('Fine').finish(),
      (call) => call.refuse(400),
    );
    expect(await system.api.turn(chat, 'Hello')).toMatchObject({
      status: 'completed',
      warnings: [{ code: 'title_failed' }],
    });
    await system.api.turn(chat, 'More');
    expect([await titleOf(system.api, chat), system.provider.calls.length]).toEqual(['Hello', 3]);
  });
});

describe('a search', () => {
  it("finds words in titles, questions and answers, and in nobody else's", async () => {
    const [user, other] = [await newUser(), await newUser()];
    const tag = randomUUID().slice(0, 8);
    const [trip, food] = [await user.session({ title: 'Ärger im Büro' }), await user.session()];
    system.provider.script((call) => call.text('Two cities, running').finish());
    await user.turn(trip, `A trip to Москва ${tag}`);
    await user.turn(food, `I am allergic to 100% of it 東京 ฉันชอบกินข้าวผัด ${tag}`);
    await other.turn(await other.session(), 'A trip, allergic');
    const expected = {
      'arger BURO': [trip],
      'trip city': [trip],
      runs: [trip],
      моск: [trip],
      allergies: [food],
      東京: [food],
      ข้าว: [food],
      '': [food, trip],
      'trip allergic': [],
      rip: [],
      '%': [],
      "x' | 'trip": [],
      'trip\0': [trip],
    };
    for (const [query, chats] of Object.entries(expected)) {
      const wanted = [query, chats.map(({ id }) => id)];
      expect([query, await ids(user, `/v1/sessions?${new URLSearchParams({ query })}`)]).toEqual(
        wanted,
      );
      if (query !== '%')
        expect([
          query,
          await ids(
            system.api,
            `/v1/sessions?${new URLSearchParams({ query: `${query} ${tag}` })}`,
          ),
        ]).toEqual(wanted);
    }
  });

  it('does not find what was replaced, removed or erased, also after a rebuild', async () => {
    const { api, provider } = system;
    const user_id = randomUUID();
    const [chat, erased] = [await api.session({ user_id }), await api.session({ user_id })];
    await api.turn(erased, 'erased');
    await api.turn(chat, 'kept');
    const first = await api.turn(chat, 'replaced');
    const { call } = await heldRun(system, chat, 'interrupted');
    await api.turn(chat, 'instead', { replaces: first.id, on_busy: 'interrupt' });
    await call.closed;
    provider.script((answer) => answer.text('removed').finish());
    await api.turn(chat, 'last');
    await api.ok(
      'DELETE',
      `${chat.path}/messages/${(await api.all(`${chat.path}/messages`)).at(-1).id}`,
    );
    await api.ok('DELETE', erased.path);
    const found = async () => {
      const words = ['erased', 'kept', 'replaced', 'interrupted', 'instead', 'removed', 'last'];
      const counts = await Promise.all(
        words.map((word) => ids(api, `/v1/sessions?user_id=${user_id}&query=${word}`)),
      );
      return words.filter((_, at) => counts[at].length > 0);
    };
    expect(await found()).toEqual(['kept', 'instead', 'last']);
    expect(await system.runnel.cli(['rebuild'])).toMatchObject({ code: 0 });
    expect(await found()).toEqual(['kept', 'instead', 'last']);
    // Behind the pooler, a session's lock would stay with a connection that nobody owns.
    const locks = "select from pg_locks where locktype = 'advisory'";
    await until(
      async () => (await askPostgres(system.runnel.info.database_url, locks)).length === 0,
    );
  });
});

describe('the list of runs', () => {
  it('shows feedback, and filters by it, the user, the agent, a label and waiting', async () => {
    const { api, provider } = system;
    const user = await newUser();
    await api.ok('PUT', '/v1/agents/asker', { tools: [{ name: 'ask' }] });
    const good = await user.once('Good', { labels: { plan: 'a=b', beta: '' } });
    const bad = await user.once('Bad', { labels: { plan: 'free' } });
    provider.script((call) => call.tool('ask').finish());
    const waits = await api.turn(await api.session({ user_id: user.id, agent_id: 'asker' }), 'Ask');
    await user.post(`/v1/runs/${good.id}/feedback`, { score: -1, comment: 'Oops' });
    await user.post(`/v1/runs/${good.id}/feedback`, { score: 0.5 });
    const rated = await user.post(`/v1/runs/${bad.id}/feedback`, { score: -1, comment: 'Wrong' });
    expect([good.feedback, rated.feedback]).toEqual([
      null,
      { score: -1, comment: 'Wrong', created_at: expect.any(String) },
    ]);
    const expected = {
      'feedback=positive': [good],
      'feedback=negative': [bad],
      'feedback=any': [bad, good],
      'feedback=none': [waits],
      'agent_id=asker': [waits],
      'waiting=true': [waits],
      'waiting=false': [bad, good],
      'label=plan': [bad, good],
      'label=plan=a=b,beta': [good],
      'label=plan:free': [bad],
      'label=plan=fre': [],
    };
    for (const [filter, runs] of Object.entries(expected))
      expect([filter, await ids(api, `/v1/runs?user_id=${user.id}&${filter}`)]).toEqual([
        filter,
        runs.map(({ id }) => id),
      ]);
    const stranger = await newUser();
    expect([
      await ids(stranger, `/v1/runs?user_id=${user.id}`),
      await stranger.refusal('POST', `/v1/runs/${good.id}/feedback`, { score: 1 }),
      await user.refusal('POST', `/v1/runs/${good.id}/feedback`, { score: 2 }),
    ]).toEqual([[], [404, 'run_not_found'], [400, 'invalid_request']]);
  });
});

describe('start_at', () => {
  const inMs = (ms) => new Date(Date.now() + ms).toISOString();

  it("blocks nothing and holds no credit while it waits, and outlasts a page's stop", async () => {
    const { api } = system;
    const user_id = randomUUID();
    await api.post(`/v1/accounts/${user_id}/credits`, { amount_usd: '1' });
    const chat = await api.session({ user_id, max_queued_runs: 0 });
    const later = await api.start(chat, 'Later', { start_at: inMs(86_400_000) });
    expect([
      (await api.turn(chat, 'Now')).status,
      Number((await api.get(`/v1/accounts/${user_id}`)).held_usd),
    ]).toEqual(['completed', 0]);
    expect(await api.post(`/v1/ai-sdk/chat/${chat.id}/cancel`)).toEqual({ cancelled: [] });
    await api.post(`/v1/runs/${later.id}/execute?wait_ms=30000`);
    expect(system.provider.calls.map(({ turns }) => turns.map(([, text]) => text))).toEqual([
      ['Now'],
      ['Now', 'You said: Now', 'Later'],
    ]);
  });

  it('starts a run once, and not before its time, though everything is killed meanwhile', async () => {
    const start_at = inMs(5000);
    const runs = [];
    for (const input of ['Cancelled', 'Due'])
      runs.push(await system.api.post('/v1/runs', { input, start_at }));
    await system.api.post(`/v1/runs/${runs[0].id}/cancel`);
    await system.runnel.killAll();
    await system.runnel.start();
    const run = await system.api.ended(runs[1]);
    expect([
      run.status,
      run.start_at,
      run.started_at >= start_at,
      system.provider.calls.map(({ input }) => input),
    ]).toEqual(['completed', start_at, true, ['Due']]);
  });
});

it('has echo call a tool that a message names after a slash', async () => {
  const tools = [{ name: 'look', input_schema: { properties: { at: { type: 'string' } } } }];
  const run = await system.api.once('/look the sky', { provider: 'echo', tools });
  const [{ call_id, input }] = run.waiting_for;
  const { output } = await system.api.post(`/v1/runs/${run.id}/tool-results?wait_ms=30000`, {
    call_id,
    output: 'Blue',
  });
  expect([input, output.text]).toEqual([
    { at: 'the sky' },
    expect.stringMatching(/^The tool gave: Blue/),
  ]);
});
