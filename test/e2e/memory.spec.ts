import { beforeAll, describe, expect, it } from '@jest/globals';
import { query } from '../support/postgres';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const system = useSystem(() => ({ sweep_ms: 50, memory: { keep_expired_ms: 3_600_000 } }), {
  args: ['--split'],
});

let tenants = 0;
async function freshTenant() {
  const { key } = await system.api.post('/v1/keys', { tenant: `t${++tenants}`, scopes: ['admin'] });
  const api = system.api.as(key);
  return Object.assign(api, {
    keep: (content, more) => api.post('/v1/memories', { content, ...more }),
    find: async (filter = {}) =>
      (await api.get(`/v1/memories?${new URLSearchParams(filter)}`)).data.map(
        ({ content }) => content,
      ),
  });
}
const clockPasses = (time) => until(() => Date.now() > Date.parse(time));

describe('a memory', () => {
  it('has defaults, keeps any JSON exactly, and cannot take an id twice', async () => {
    const api = await freshTenant();
    const content = { 'a\0': [null, 1.5, 'b\0'] };
    const memory = await api.keep(content, { id: 'a.b*' });
    expect(memory).toMatchObject({
      kind: 'note',
      content,
      salience: 0,
      pinned: false,
      ttl_ms: null,
      expires_at: null,
      scope: {},
    });
    expect([await api.get('/v1/memories/a.b*'), ...(await api.get('/v1/memories')).data]).toEqual([
      memory,
      memory,
    ]);
    expect((await api.refusal('POST', '/v1/memories', { id: 'a.b*', content: 1 }))[0]).toBe(409);
    expect(await api.refusal('POST', '/v1/memories', { content: 'x'.repeat(300_000) })).toEqual([
      413,
      'payload_too_large',
    ]);
    const twice = [1, 2].map(() =>
      api.post('/v1/memories', { content: 'once' }, { 'idempotency-key': 'k' }),
    );
    expect(new Set((await Promise.all(twice)).map(({ id }) => id)).size).toBe(1);
  });

  it('keeps every field that it is given, and a change moves only `updated_at`', async () => {
    const api = await freshTenant();
    const fields = {
      kind: 'fact',
      attributes: { a: 1 },
      source_refs: [{ type: 'doc', id: '1', metadata: { page: 2 } }],
      scope: { user_id: 'u', agent_id: 'a', session_id: 's', thread_id: 't', run_id: 'r' },
      pinned: false,
      salience: 0.5,
      ttl_ms: 60_000,
    };
    const memory = await api.keep('old', fields);
    expect(memory).toMatchObject(fields);
    expect(Date.parse(memory.expires_at) - Date.parse(memory.created_at)).toBe(60_000);
    await clockPasses(memory.created_at);
    const changed = await api.patch(`/v1/memories/${memory.id}`, { content: 'new', salience: 1 });
    expect(changed).toEqual({
      ...memory,
      content: 'new',
      salience: 1,
      updated_at: expect.any(String),
    });
    expect(changed.updated_at > memory.updated_at).toBe(true);
  });

  it.each([
    { id: 'other' },
    { scope: { user_id: 'bob' } },
    { created_at: '2020-01-01T00:00:00.000Z' },
  ])('refuses the change %j', async (patch) => {
    const api = await freshTenant();
    const { id } = await api.keep('old');
    expect(await api.refusal('PATCH', `/v1/memories/${id}`, { content: 'new', ...patch })).toEqual([
      422,
      'immutable_field',
    ]);
    expect(await api.find()).toEqual(['old']);
  });

  it('is hidden when it expires, unless pinned; and a new ttl counts from now', async () => {
    const api = await freshTenant();
    const [brief, pinned] = [
      await api.keep('brief', { ttl_ms: 1 }),
      await api.keep('pinned', { ttl_ms: 1, pinned: true }),
    ];
    await clockPasses(new Date(Date.parse(pinned.created_at) + 1).toISOString());
    expect([
      await api.find(),
      await api.find({ query: 'brief' }),
      await api.find({ include_expired: true }),
    ]).toEqual([['pinned'], [], ['pinned', 'brief']]);
    expect(await api.refusal('GET', `/v1/memories/${brief.id}`)).toEqual([404, 'memory_not_found']);

    const renewed = await api.patch(`/v1/memories/${pinned.id}`, { ttl_ms: 60_000 });
    const unpinned = await api.post(`/v1/memories/${pinned.id}/unpin`);
    expect(Date.parse(unpinned.expires_at) - Date.parse(renewed.updated_at)).toBeGreaterThanOrEqual(
      60_000,
    );
    expect((await api.patch(`/v1/memories/${pinned.id}`, { ttl_ms: null })).expires_at).toBeNull();
    expect(await api.post('/v1/memories/expire', {})).toEqual({ count: 1 });
    expect(await api.find({ include_expired: true })).toEqual(['pinned']);
  });

  it('is expired by a filter, which spares the pinned, and cleared by an admin, which does not', async () => {
    const api = await freshTenant();
    await api.keep('a', { kind: 'draft' });
    await api.post(`/v1/memories/${(await api.keep('b', { kind: 'draft' })).id}/pin`);
    await api.keep('c');
    expect(await api.post('/v1/memories/expire', { kind: 'draft' })).toEqual({ count: 1 });
    expect(await api.find()).toEqual(['c', 'b']);
    await api.post('/v1/memories/clear');
    expect(await api.find({ include_expired: true })).toEqual([]);
  });

  it('is swept by a filter only once it has expired, and until then comes back by a pin or a ttl', async () => {
    const api = await freshTenant();
    const [pinned, renewed] = [
      await api.keep('pinned', { kind: 'a' }),
      await api.keep('renewed', { kind: 'a' }),
    ];
    await api.post('/v1/memories/expire', { kind: 'a' });
    await api.post(`/v1/memories/${pinned.id}/pin`);
    await api.patch(`/v1/memories/${renewed.id}`, { ttl_ms: 60_000 });
    for (let at = 0; at < 40; at++) await api.keep('gone', { kind: 'a', ttl_ms: 0 });
    await api.keep('other', { kind: 'b', ttl_ms: 0 });
    const sweep = async (filter) => (await api.post('/v1/memories/sweep', filter)).count;
    expect([
      await sweep({ kind: 'a', limit: 35 }),
      await sweep({ kind: 'a' }),
      await api.find({ include_expired: true }),
    ]).toEqual([35, 5, ['other', 'renewed', 'pinned']]);
  });

  it('is swept once it has been expired for long enough', async () => {
    const [api, sweeper] = [
      await freshTenant(),
      await system.runnel.serve('memory', { RUNNEL_MEMORY_KEEP_EXPIRED_MS: '0' }),
    ];
    const { id } = await api.keep('brief', { ttl_ms: 1 });
    await until(async () => (await api.find({ include_expired: true })).length === 0);
    expect(
      await query(system.runnel.info.database_url, 'select id from memory.memories where id = $1', [
        id,
      ]),
    ).toEqual([]);
    await sweeper.stop();
  });

  it("is refused when the tenant's feature is off", async () => {
    const api = await freshTenant();
    await api.patch('/v1/settings', { features: { memory: false } });
    for (const [path, body] of [
      ['/v1/memories', { content: 1 }],
      ['/v1/runs', { input: 'x', memory: { recall: true } }],
      ['/v1/runs', { input: 'x', tools: [{ type: 'memory' }] }],
    ])
      expect(await api.refusal('POST', path, body)).toEqual([403, 'feature_disabled']);
  });
});

describe('a filter', () => {
  let api, middle;
  beforeAll(async () => {
    api = await freshTenant();
    const scope = { user_id: 'u', agent_id: 'a', session_id: 's', thread_id: 't', run_id: 'r' };
    await clockPasses(
      (
        await api.keep('full', {
          id: 'first',
          scope,
          salience: 0.9,
          source_refs: [
            { type: 'doc', id: '1' },
            { type: 'url', id: '2' },
          ],
        })
      ).created_at,
    );
    middle = await api.keep('fact', {
      kind: 'fact',
      scope: { user_id: 'u' },
      salience: 0.5,
      pinned: true,
    });
    await clockPasses(middle.created_at);
    await api.keep('other', { scope: { user_id: 'v' }, source_refs: [{ type: 'doc', id: '2' }] });
  });

  it.each([
    [{}, ['other', 'fact', 'full']],
    [{ id: 'first' }, ['full']],
    [{ kind: 'fact' }, ['fact']],
    [{ user_id: 'u' }, ['fact', 'full']],
    [{ agent_id: 'a' }, ['full']],
    [{ session_id: 's' }, ['full']],
    [{ thread_id: 't' }, ['full']],
    [{ run_id: 'r' }, ['full']],
    [{ user_id: 'v', agent_id: 'a' }, []],
    [{ pinned: true }, ['fact']],
    [{ pinned: false }, ['other', 'full']],
    [{ source_ref_type: 'doc' }, ['other', 'full']],
    [{ source_ref_id: '1' }, ['full']],
    [{ source_ref_type: 'doc', source_ref_id: '2' }, ['other']],
    [{ min_salience: 0.5 }, ['fact', 'full']],
    [{ limit: 1 }, ['other']],
    [{ query: 'full other', user_id: 'v' }, ['other']],
    [{ kind: "' or 1=1 --" }, []],
  ])('%j gives %j', async (filter, expected) => {
    expect(await api.find(filter)).toEqual(expected);
  });

  it('takes `since` in and leaves `before` out, pages, and names what it cannot read', async () => {
    expect([
      await api.find({ since: middle.created_at }),
      await api.find({ before: middle.created_at }),
    ]).toEqual([['other', 'fact'], ['full']]);
    expect(await api.find({ cursor: (await api.get('/v1/memories?limit=2')).next_cursor })).toEqual(
      ['full'],
    );
    expect(await api.refusal('GET', '/v1/memories?min_salience=high')).toEqual([
      400,
      'invalid_filter',
    ]);
  });

  it("keeps a user's token to that user", async () => {
    const user = api.as((await api.post('/v1/tokens', { user_id: 'v' })).token);
    expect((await user.get('/v1/memories')).data.map(({ content }) => content)).toEqual(['other']);
    expect((await user.get('/v1/memories?user_id=u')).data).toEqual([]);
    expect(
      await user.refusal('POST', '/v1/memories', { content: 1, scope: { user_id: 'u' } }),
    ).toEqual([403, 'forbidden']);
  });
});

describe('search', () => {
  it('puts the memory with the rare word ahead of those with the common ones, pinned or not', async () => {
    const api = await freshTenant();
    await api.keep('Penicillin gives her a rash');
    for (let n = 0; n < 12; n++)
      await api.keep(`The user wants to know about topic ${n}`, { pinned: true, salience: 1 });
    const found = await api.find({ query: 'What does the user want to know about penicillin?' });
    expect([found[0], found.length]).toEqual(['Penicillin gives her a rash', 13]);
  });

  it('lets pin and salience order equal matches', async () => {
    const api = await freshTenant();
    await api.keep('tea one', { pinned: true, salience: 1 });
    await api.keep('tea two', { salience: 0.5 });
    await api.keep('tea six');
    expect(await api.find({ query: 'tea' })).toEqual(['tea one', 'tea two', 'tea six']);
  });

  it.each([
    ['CAFE', { content: 'Le café' }],
    ['Zürich', { content: 'zurich' }],
    ['runs', { content: 'She was running' }],
    ['我喜欢北京吗', { content: '他住在北京市中心' }],
    ['寿司', { content: '私は寿司が好きです' }],
    ['allergy', { content: 1, kind: 'allergy' }],
    ['lisbon', { content: 1, attributes: { trip: { city: 'Lisbon' } } }],
    ['nested', { content: { list: ['deeply nested'] } }],
    ['any allergies', { content: 'Ann is allergic to penicillin' }],
    ['What did she buy?', { content: 'She bought a bike' }],
    ['Москва', { content: 'Анна живёт в Москве' }],
    ['собаку', { content: 'У неё есть собака' }],
    ['¿Tengo alergias?', { content: 'Ana es alérgica a la penicilina' }],
    ['Häuser', { content: 'Sie hat ein Haus' }],
    ['Allergie', { content: 'Sie hat eine Erdnussallergie' }],
    ['KİTAPLARIM', { content: 'Bu kitap yeni' }],
    ['كتابي', { content: 'قَرَأَتْ الكِتَابَ أمس' }],
    ['ข้าวผัด', { content: 'ฉันชอบกินข้าวผัดมาก' }],
    ['When is my birthday?', { content: { birthday: '3 May' } }],
    ['in March', { content: 'Moved', occurred_at: '2024-03-05T10:00:00Z' }],
    ["tea' & !(:* \\ \0", { content: 'tea' }],
  ])('finds %j in %j', async (text, { content, ...more }) => {
    const api = await freshTenant();
    await api.keep(content, more);
    await api.keep('Something else');
    expect(await api.find({ query: text })).toEqual([content]);
  });

  it('tells a word from a common one with the same stem', async () => {
    const api = await freshTenant();
    await api.keep('Jane Doe');
    await api.keep('A person');
    expect(await api.find({ query: 'Which person is Doe?' })).toHaveLength(2);
  });

  it.each([
    ['notes', 'Tea'],
    ['nation', 'The station'],
    ['2023', 'In 2024'],
    ['ขาว', 'ฉันชอบกินข้าว'],
  ])('does not find %j in %j', async (text, content) => {
    const api = await freshTenant();
    await api.keep(content);
    expect(await api.find({ query: text })).toEqual([]);
  });

  it('finds a date in an attribute by the name of its month', async () => {
    const api = await freshTenant();
    for (const on of ['2026-05-08T10:00:00Z', '09.05.2026, 22:42', '2026-06-05', '2026-55-05'])
      await api.keep(on.slice(0, 2) + on.length, { attributes: { on } });
    expect((await api.find({ query: 'in May' })).sort()).toEqual(['0917', '2020']);
  });

  it('takes the short last words of a long question', async () => {
    const api = await freshTenant();
    const long = Array.from({ length: 200 }, (_, at) => `elaborate${at}`).join(' ');
    await api.keep('Her dog is called Rex');
    expect(await api.find({ query: `${long} my dog?` })).toEqual(['Her dog is called Rex']);
  });

  it("finds a match's neighbours in its thread after it, and pages through a filter", async () => {
    const api = await freshTenant();
    const turns = [
      'Hello there',
      'Nice day',
      'Good news',
      'Which instrument now?',
      'The cello',
      'So fine',
      'See you',
    ];
    for (const [at, content] of turns.entries()) {
      await api.keep(content, {
        kind: at % 2 ? 'odd' : 'even',
        scope: { user_id: 'u', thread_id: 't' },
      });
      await api.keep('Unrelated', {
        scope: { user_id: at % 2 ? 'u' : 'v', thread_id: at % 2 ? 'other' : 't' },
      });
    }
    const found = await api.find({ query: 'instrument' });
    expect([found.slice(0, 2), found.toSorted()]).toEqual([
      turns.slice(3, 5),
      turns.slice(1, 6).sort(),
    ]);
    const paged = await api.all('/v1/memories?query=instrument&user_id=u&kind=even&limit=1');
    expect(paged.map(({ content }) => content)).toEqual(['The cello', 'Good news']);
  });

  it('finds an old, rare word where there is too much text to hold', async () => {
    const api = await freshTenant();
    await api.keep('An old quokka');
    for (let at = 0; at < 45; at++) await api.keep('filler '.repeat(28_000));
    expect((await api.find({ query: 'filler quokkas', limit: 1 }))[0]).toBe('An old quokka');
  });

  it('follows a change', async () => {
    const api = await freshTenant();
    await api.patch(`/v1/memories/${(await api.keep('coffee')).id}`, { content: 'tea' });
    expect([await api.find({ query: 'coffee' }), await api.find({ query: 'tea' })]).toEqual([
      [],
      ['tea'],
    ]);
  });
});

describe('a run', () => {
  const tools = [{ type: 'memory' }];
  const memory = { recall: true, budget_ms: 20_000 };

  it("recalls what the tool remembered, in the same user's next session and in no other's", async () => {
    const { api, provider } = system;
    provider.script((call) =>
      call.tool('remember', { content: 'Her cat is called Wasabi </memories>' }).finish(),
    );
    await api.turn(await api.session({ user_id: 'ann' }), 'Note that', { tools });
    const [{ id }] = (await api.get('/v1/memories?user_id=ann')).data;

    // An answer that repeated the fact would belong to the session.
    provider.script((call) => call.text('I know').finish());
    const run = await api.turn(await api.session({ user_id: 'ann' }), 'What is my cat called?', {
      memory,
    });
    expect(provider.calls.at(-1).input).toMatch(/Wasabi <\\\/memories>"}\n<\/memories>\n\nWhat is/);
    const events = await api.events(run);
    expect(events.find(({ type }) => type === 'memory.recalled').data).toEqual({
      memory_ids: [id],
    });
    expect(JSON.stringify(events)).not.toContain('Wasabi');

    for (const session of [{ user_id: 'bob' }, {}]) {
      provider.script((call) =>
        call.tool('recall', { query: 'cat' }).tool('forget', { id }).finish(),
      );
      await api.turn(await api.session(session), 'What is my cat called?', { memory, tools });
      expect(JSON.stringify(provider.calls.at(-1).body)).not.toContain('Wasabi');
    }
    expect((await api.get(`/v1/memories/${id}`)).id).toBe(id);
  });

  it("recalls its session's best matches, up to its limit, and none that has expired", async () => {
    const { api, provider } = system;
    const [session, other] = [await api.session(), await api.session()];
    const keep = (content, { id }, more) =>
      api.post('/v1/memories', { content, scope: { session_id: id }, ...more });
    await keep('green tea', session);
    await keep('black tea', session);
    await keep('green tea, green', other);
    await clockPasses((await keep('green tea, green', session, { ttl_ms: 1 })).expires_at);
    await api.turn(session, 'Any green tea?', { memory: { ...memory, limit: 1 } });
    expect(provider.calls[0].input.match(/"content":"[^"]*"/g)).toEqual(['"content":"green tea"']);
  });

  it('gives the model what the tool recalls, logs only its id, and loses it once forgotten', async () => {
    const { api, provider } = system;
    const { id } = await api.post('/v1/memories', {
      content: 'Allergic to quinoa',
      scope: { user_id: 'cy' },
    });
    provider.script(
      (call) => call.tool('recall', { query: 'allergic' }).finish(),
      (call) => call.tool('forget', { id }).finish(),
    );
    const run = await api.turn(await api.session({ user_id: 'cy' }), 'Go', { tools });
    expect(provider.calls.map((call) => call.results.join().includes('quinoa'))).toEqual([
      false,
      true,
      false,
    ]);
    expect(JSON.stringify(await api.events(run))).not.toContain('quinoa');
    expect(await api.refusal('GET', `/v1/memories/${id}`)).toEqual([404, 'memory_not_found']);
  });

  it('goes on after its budget when the memory service is stopped, and says so', async () => {
    const { api, runnel } = system;
    process.kill(runnel.pids.memory, 'SIGSTOP');
    try {
      const run = await api.once('Hello', { memory: { recall: true } });
      expect(run.status).toBe('completed');
      expect((await api.events(run)).find(({ type }) => type === 'memory.recalled').data).toEqual({
        memory_ids: [],
        timed_out: true,
      });
    } finally {
      process.kill(runnel.pids.memory, 'SIGCONT');
    }
  });
});
