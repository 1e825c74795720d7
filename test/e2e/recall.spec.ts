import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { afterAll, describe, expect, it } from '@jest/globals';
import { startEmbeddings } from '../support/embeddings';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const RECALL = { recall: true, budget_ms: 20_000 };
const tools = [{ type: 'memory' }];

/** One user, who stores memories and asks in new sessions. */
function newUser({ api, provider }) {
  const user_id = randomUUID();
  const user = {
    id: user_id,
    session: () => api.session({ user_id }),
    keep: (content, more) => api.post('/v1/memories', { content, scope: { user_id }, ...more }),
    stored: async () =>
      (await api.all(`/v1/memories?user_id=${user_id}`)).map(({ content }) => content),
    find: async (query) =>
      (await api.all(`/v1/memories?user_id=${user_id}&query=${query}`)).map(
        ({ content }) => content,
      ),
    /** The records that the model is shown. Its answer repeats none of them. */
    async ask(input, memory, session) {
      provider.script((call) => call.text('Fine').finish());
      expect(
        (
          await api.turn(session ?? (await user.session()), input, {
            memory: { ...RECALL, ...memory },
          })
        ).status,
      ).toBe('completed');
      return provider.calls
        .at(-1)
        .input.split('\n')
        .flatMap((line) => (line.startsWith('{') ? JSON.parse(line) : []));
    },
    recalls: async (...args) =>
      (await user.ask(...args)).map(({ content, text }) => content ?? text),
    async remember(fact, session) {
      provider.script(
        (call) => call.tool('remember', fact).finish(),
        (call) => call.text('Kept').finish(),
      );
      const run = await api.turn(session ?? (await user.session()), 'Note that', { tools });
      return { run, id: JSON.parse(provider.calls.at(-1).results.at(-1)).remembered };
    },
  };
  return user;
}

describe('without embeddings', () => {
  const system = useSystem(({ provider }) => ({
    providers: {
      main: provider.config('openai-chat', { price: { input: 3, output: 15 } }),
      small: provider.config('openai-chat', {
        price: { input: 3, output: 15 },
        context_window: 1500,
      }),
    },
  }));
  const fill = async (user, count) => {
    for (let at = 0; at < count; at++) await user.keep(`Fact number ${at}`);
  };

  describe('recall', () => {
    it('gives a user with few memories all of them, each with its date, oldest first', async () => {
      const user = newUser(system);
      const moved = await user.keep('Ann moved to Berlin');
      await user.keep('Ann lives in Paris', { occurred_at: '2019-04-01T00:00:00Z' });
      await user.keep('Ann is vegetarian');
      await user.keep('Answer in French', { pinned: true });
      const shown = await user.ask('What do I eat?');
      expect([
        shown.length,
        ...shown.slice(0, 2).map(({ date, content }) => `${date} ${content}`),
      ]).toEqual([
        4,
        '2019-04-01 Ann lives in Paris',
        `${moved.created_at.slice(0, 10)} Ann moved to Berlin`,
      ]);
    });

    it('fills its budget with the pinned, then matches, then the newest', async () => {
      const user = newUser(system);
      await user.keep('Answer in French', { pinned: true });
      await user.keep('Allergic to peanuts');
      await fill(user, 150);
      const first = ['Answer in French', 'Allergic to peanuts'];
      expect(await user.recalls('A recipe with peanuts', { limit: 3 })).toEqual([
        ...first,
        'Fact number 149',
      ]);
      const shown = await user.ask('A recipe with peanuts');
      const tokens = shown.map((line) => JSON.stringify(line)).join('').length / 4;
      expect([
        shown.slice(0, 2).map(({ content }) => content),
        tokens > 1300 && tokens <= 1500,
      ]).toEqual([first, true]);
      const run = await system.api.turn(await user.session(), 'Peanuts?', {
        provider: 'small',
        memory: { ...RECALL, max_tokens: 5000 },
      });
      expect([run.status, system.provider.calls.at(-1).input]).toEqual([
        'completed',
        expect.stringContaining(first[1]),
      ]);

      const session = await user.session();
      await user.ask('A recipe with peanuts', {}, session);
      expect(await user.recalls('Yes, go ahead', { limit: 2 }, session)).toEqual(first);
    });

    it('cuts a match that is larger than the budget', async () => {
      const user = newUser(system);
      await user.keep(`The contract ${'says more '.repeat(5000)}`);
      expect(await user.recalls('My contract?')).toEqual([
        expect.stringMatching(/^The contract .{2000,3500}…$/),
      ]);
    });

    it('fills a max_tokens that is given', async () => {
      const user = newUser(system);
      for (let at = 0; at < 12; at++) await user.keep(`Fact ${at} ${'word '.repeat(60)}`);
      const counts = [];
      for (const max_tokens of [250, 500, undefined])
        counts.push((await user.recalls('Hi', { max_tokens })).length);
      expect(counts).toEqual([2, 5, 12]);
    });

    it('shows one copy of a fact that was stored five times', async () => {
      const user = newUser(system);
      await user.keep('The doctor warned against coffee in the evening');
      for (let at = 0; at < 5; at++) await user.keep('Ann likes coffee');
      expect(await user.recalls('Should I have a coffee?', { limit: 2 })).toEqual([
        expect.stringContaining('warned'),
        'Ann likes coffee',
      ]);
    });
  });

  describe('the remember tool', () => {
    it("keeps one copy of a fact, and replaces one that has changed, but not another user's", async () => {
      const [user, other] = [newUser(system), newUser(system)];
      const { id } = await user.remember({ content: 'Ann lives in Paris' });
      expect((await user.remember({ content: 'ann lives in  Paris.', replaces: id })).id).toBe(id);
      await other.remember({ content: 'Ann lives in Paris', replaces: id });
      expect([await user.stored(), await other.stored()]).toEqual(
        Array(2).fill(['Ann lives in Paris']),
      );
      await user.remember({ content: 'Ann lives in Berlin', replaces: id });
      expect(await user.stored()).toEqual(['Ann lives in Berlin']);
    });

    it('brings back a fact when the turn that replaced it is replaced, and leaves a pinned one', async () => {
      const user = newUser(system);
      const pinned = await user.keep('Allergic to nuts', { pinned: true });
      const old = await user.keep('Lives in Oslo', { ttl_ms: 1e9 });
      await user.remember({ content: 'No allergy', replaces: pinned.id });
      const session = await user.session();
      const { run } = await user.remember(
        { content: 'Lives in Bergen', replaces: old.id },
        session,
      );
      expect(await user.stored()).toEqual(['Lives in Bergen', 'No allergy', pinned.content]);
      await system.api.turn(session, 'My brother does', { replaces: run.id });
      await until(async () => (await user.stored()).includes(old.content));
      expect(await user.stored()).toEqual(['No allergy', old.content, pinned.content]);
      expect(await system.api.get(`/v1/memories/${old.id}`)).toEqual({
        ...old,
        updated_at: expect.any(String),
      });
    });

    it('changes nothing in a call that is not stored, and tells the model so', async () => {
      const { api, provider } = system;
      const user = newUser(system);
      const { id, content } = await user.keep('Lives in Oslo');
      await api.ok('PUT', '/v1/agents/noting', { tools });
      provider.script(
        (call) => call.tool('remember', { content: 'Lives in Rome', replaces: id }).finish(),
        (call) => call.text('Fine').finish(),
      );
      await api.post('/v1/responses', {
        model: 'noting',
        input: 'I moved',
        user: user.id,
        store: false,
      });
      expect([provider.calls.at(-1).results.at(-1), await user.stored()]).toEqual([
        expect.stringContaining('not stored'),
        [content],
      ]);
    });

    it('keeps a fact until the last session that stated it is erased or has that turn replaced', async () => {
      const { api } = system;
      const user = newUser(system);
      const sessions = [];
      for (let at = 0; at < 4; at++) sessions.push(await user.session());
      const said = [];
      for (const session of sessions)
        said.push(await user.remember({ content: 'Likes tea' }, session));
      const sourceIs = (at) =>
        until(async () => {
          const [memory, ...copies] = await api.all(`/v1/memories?user_id=${user.id}`);
          return copies.length === 0 && memory?.source_refs[0].id === sessions[at].id;
        });
      await api.ok('DELETE', sessions[3].path);
      await sourceIs(0);
      await api.ok('DELETE', sessions[0].path);
      await sourceIs(2);
      await api.turn(sessions[2], 'Never mind', { replaces: said[2].run.id });
      await sourceIs(1);
      expect(await user.recalls('Tea?')).toEqual(['Likes tea']);
      await api.ok('DELETE', sessions[1].path);
      expect([await user.stored(), await user.recalls('Tea?')]).toEqual([[], []]);
    });

    it('loses what a replaced turn stored, and keeps what that only repeated', async () => {
      const user = newUser(system);
      const session = await user.session();
      await user.remember({ content: 'Old' });
      const { run } = await user.remember({ content: 'Old' }, session);
      await user.remember({ content: 'Regretted' }, session);
      await system.api.turn(session, 'Instead', { replaces: run.id });
      expect([await user.stored(), await user.recalls('Regretted?')]).toEqual([['Old'], ['Old']]);
    });
  });

  describe('recall from conversations', () => {
    const conversations = true;
    async function chat(user, input, answer, session) {
      system.provider.script((call) => call.text(answer).finish());
      session ??= await user.session();
      return { session, run: await system.api.turn(session, input) };
    }

    it("shows passages of the user's other sessions, and logs none of their text", async () => {
      const [user, other] = [newUser(system), newUser(system)];
      await chat(other, 'Which hotel for me?', 'The Stranger');
      const { session } = await chat(
        user,
        `${'Some talk. '.repeat(300)}Which hotel in Lisbon?`,
        'The Alfama Inn',
      );
      await system.api.post(`${session.path}/fork`);
      await chat(user, 'About taxes', 'Pay them');
      const asking = await user.session();
      expect(await user.ask('That hotel again?', { conversations }, asking)).toEqual([
        {
          date: expect.any(String),
          said_by: 'user',
          text: expect.stringMatching(/^….{100,600}Which hotel in Lisbon\?$/),
        },
        { date: expect.any(String), said_by: 'assistant', text: 'The Alfama Inn' },
      ]);
      expect(JSON.stringify(await system.api.all(`${asking.path}/events`))).not.toContain('Alfama');
      expect([
        await user.ask('That hotel again?'),
        await newUser(system).ask('Which hotel?', { conversations }),
      ]).toEqual([[], []]);
    });

    it("leaves a fork's copy of a turn out, so that it goes with its source", async () => {
      const user = newUser(system);
      const { session } = await chat(user, 'My hotel is the Alfama', 'Fine');
      await system.api.post(`${session.path}/fork`);
      const found = async () =>
        (await system.api.all(`/v1/sessions?user_id=${user.id}&query=alfama`)).map(({ id }) => id);
      expect(await found()).toEqual([session.id]);
      await system.api.ok('DELETE', session.path);
      expect([await found(), await user.recalls('Which hotel?', { conversations })]).toEqual([
        [],
        [],
      ]);
    });

    it('keeps only the names of what was recalled in a raw record, for the recall tool and for learning too', async () => {
      const { api, provider } = system;
      const user = newUser(system);
      await chat(user, 'My hotel is the Alfama', 'Fine');
      const { id } = await user.keep('The hotel\u2028has the code "4711"');
      provider.script(
        (call) => call.tool('recall', { query: 'hotel' }).finish(),
        (call) => call.text('Fine').finish(),
        (call) => call.text('[]').finish(),
      );
      const run = await api.turn(await user.session(), 'Which hotel?', {
        memory: { ...RECALL, conversations, learn: true },
        tools,
        record_provider_traffic: true,
      });
      const child = await api.ended({ id: run.child_run_ids[0] });
      const records = [
        ...(await api.all(`/v1/runs/${run.id}/calls`)),
        ...(await api.all(`/v1/runs/${child.id}/calls`)),
      ].map(({ request }) => JSON.stringify(request));
      expect(provider.calls.slice(1).map(({ prompt }) => prompt.includes('has the code'))).toEqual([
        true,
        true,
        true,
      ]);
      expect(provider.calls[1].prompt).toContain('Alfama');
      expect(records).toEqual(Array(3).fill(expect.stringContaining(id)));
      expect(records.join()).not.toMatch(/has the code|Alfama/);
    });

    it('shows a text once, and not if the run has it already', async () => {
      const user = newUser(system);
      for (const input of ['I adopted a ferret', 'I adopted a ferret', 'My ferret bites'])
        await chat(user, input, 'Fine');
      expect(await user.recalls('My ferret bites', { conversations })).toEqual([
        'I adopted a ferret',
        'Fine',
      ]);
    });

    it('shows nothing of a run that never had its turn', async () => {
      const { api } = system;
      const user = newUser(system);
      const { session } = await chat(user, 'Hello', 'Hi');
      const run = await api.start(session, 'A lemur', { start_at: '2099-01-01T00:00:00Z' });
      expect(await user.recalls('Which lemur?', { conversations })).not.toContain('A lemur');
      await api.post(`/v1/runs/${run.id}/cancel`);
      expect(
        (await api.all(`/v1/sessions?user_id=${user.id}&query=lemur`)).map(({ id }) => id),
      ).not.toContain(session.id);
    });

    it.each([
      ['erased', (api, { session }) => api.ok('DELETE', session.path)],
      [
        'replaced',
        (api, { session, run }) => api.start(session, 'Other', { replaces: run.id, start: false }),
      ],
    ])('shows nothing of a turn once it is %s, even in mid-run', async (_, takeAway) => {
      const { api, provider } = system;
      const user = newUser(system);
      const earlier = await chat(user, 'My hotel is the Alfama', 'Fine');
      const pending = provider.next();
      const run = await api.start(await user.session(), 'Which hotel?', {
        memory: { ...RECALL, conversations },
        tools,
      });
      const call = await pending;
      await takeAway(api, earlier);
      provider.script((next) => next.text('Fine').finish());
      call.tool('recall', { query: 'hotel' }).finish();
      await api.ended(run);
      await user.ask('Which hotel?', { conversations });
      expect(
        provider.calls.slice(1).map(({ body }) => JSON.stringify(body).includes('Alfama')),
      ).toEqual([true, false, false]);
    });
  });

  describe('learning', () => {
    /** Gives the turn once it has ended, and the side call that follows it. */
    async function turn(session, input, more) {
      system.provider.script((call) => call.text('Fine').finish());
      const pending = system.provider.next();
      const run = await system.api.turn(session, input, { memory: { learn: true }, ...more });
      const call = await pending;
      const answer = (facts) => {
        call
          .text(
            typeof facts === 'string' ? facts : `\`\`\`json\n${JSON.stringify({ facts })}\n\`\`\``,
          )
          .finish();
        return system.api.ended({ id: run.child_run_ids[0] });
      };
      return { run, call, answer };
    }

    it('draws facts from a finished turn, holds up no turn, is charged once, and replaces what has changed', async () => {
      const { api } = system;
      const user = newUser(system);
      await api.post(`/v1/accounts/${user.id}/credits`, { amount_usd: '1' });
      const pinned = await user.keep('Ann lives by the rules', { pinned: true });
      const session = await user.session();
      const first = await turn(session, 'I live in Paris');
      expect([first.run.status, (await api.turn(session, 'Meanwhile')).status]).toEqual([
        'completed',
        'completed',
      ]);
      await first.answer([
        { content: 'Ann lives in Paris', replaces: pinned.id },
        'Ann lives in Paris',
      ]);
      const [learned, ...others] = await api.all(`/v1/memories?user_id=${user.id}`);
      expect([learned.source_refs, others]).toEqual([
        [
          { type: 'session', id: session.id },
          { type: 'run', id: first.run.id },
        ],
        [pinned],
      ]);

      const second = await turn(session, 'Now I live in Berlin');
      expect(second.call.input).toMatch(new RegExp(`${learned.id}.*Now I live in Berlin`, 's'));
      await second.answer([{ content: 'Ann lives in Berlin', replaces: learned.id }]);
      const ledger = await api.all(`/v1/accounts/${user.id}/ledger`);
      expect([
        await user.stored(),
        ledger.filter(({ purpose }) => purpose === 'memory').length,
        (await api.transcript(session)).length,
      ]).toEqual([['Ann lives in Berlin', pinned.content], 2, 6]);
      expect(JSON.stringify(await api.all(`${session.path}/events`))).not.toContain('Ann lives');
      await api.ok('DELETE', session.path);
      expect(await user.recalls('Where do I live?')).toEqual([pinned.content]);
    });

    it('can use the credit that was held for its turn', async () => {
      const { api, provider } = system;
      const user = newUser(system);
      await api.post(`/v1/accounts/${user.id}/credits`, { amount_usd: '0.16' });
      provider.script(
        (call) => call.text('Fine').finish(),
        (call) => call.text('["Learned"]').finish(),
      );
      const run = await api.turn(await user.session(), 'Hi', {
        memory: { learn: true },
        max_output_tokens: 10_000,
      });
      expect([(await api.ended({ id: run.child_run_ids[0] })).error, await user.stored()]).toEqual([
        null,
        ['Learned'],
      ]);
    });

    it('keeps nothing of a turn that is replaced, after its side call or during it', async () => {
      const user = newUser(system);
      const session = await user.session();
      const first = await turn(session, 'a');
      await first.answer(['After']);
      const second = await turn(session, 'b', { replaces: first.run.id });
      await system.api.turn(session, 'c', { replaces: second.run.id });
      await second.answer(['During']);
      expect(await user.stored()).toEqual([]);
    });

    it('fails by itself if the model gives no list, and a one-shot session ends after it', async () => {
      const { api, provider } = system;
      provider.script(
        (call) => call.text('Fine').finish(),
        (call) => call.text('Sure!').finish(),
      );
      const run = await api.once('Hi', { memory: { learn: true } });
      const child = await api.ended({ id: run.child_run_ids[0] });
      expect([
        run.status,
        child.error.code,
        (await api.get(`/v1/sessions/${run.session_id}`)).status,
      ]).toEqual(['completed', 'invalid_output', 'completed']);
    });
  });
});

describe('with embeddings', () => {
  let server;
  const system = useSystem(async () => ({
    embeddings: (server = await startEmbeddings()).config,
    sweep_ms: 50,
  }));
  afterAll(() => server.stop());
  const finds = (user, query, ...contents) =>
    until(async () => String(await user.find(query)) === String(contents));

  it('finds a paraphrase past a batch and a text that is refused, for its own user alone, until it is forgotten', async () => {
    const [user, other] = [newUser(system), newUser(system)];
    await other.keep('My dog is Secret');
    await user.keep('<|endoftext|>');
    for (let at = 0; at < 70; at++) await user.keep(`Fact ${at}`);
    const { id } = await user.keep('Rex is her dog');
    await user.keep('Later');
    await finds(user, 'puppy', 'Rex is her dog');
    expect(await user.recalls('What do I call the little puppy?', { limit: 1 })).toEqual([
      'Rex is her dog',
    ]);
    await system.api.patch(`/v1/memories/${id}`, { content: 'Rex is her car' });
    await finds(user, 'vehicle', 'Rex is her car');
    await system.api.ok('DELETE', `/v1/memories/${id}`);
    expect([await user.find('vehicle'), await user.find('puppy')]).toEqual([[], []]);
  });

  it.each(['slow', 'down'])(
    'recalls by words while the server is %s, and catches up',
    async (state) => {
      const user = newUser(system);
      server.state = state;
      await user.keep('Rex is her dog');
      await user.keep('Later');
      expect([
        await user.find('dog'),
        await user.recalls(`My dog, ${state}?`, { limit: 1 }),
      ]).toEqual(Array(2).fill(['Rex is her dog']));
      server.recover();
      await finds(user, 'puppy', 'Rex is her dog');
    },
  );

  it('makes every vector anew for another model', async () => {
    const { runnel } = system;
    const user = newUser(system);
    await user.keep('Rex is her dog');
    await finds(user, 'puppy', 'Rex is her dog');
    await runnel.stop();
    runnel.configure({
      ...JSON.parse(readFileSync(runnel.configFile, 'utf8')),
      embeddings: { ...server.config, model: 'second' },
    });
    server.inputs.length = 0;
    await runnel.start();
    await finds(user, 'puppy', 'Rex is her dog');
    expect(server.inputs).toEqual(expect.arrayContaining(['Fact 0', 'Fact 69']));
  });
});
