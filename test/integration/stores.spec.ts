import { randomBytes } from 'node:crypto';
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { Stores } from '@runnel/host';
import { useEventLog } from '../support/event-log';
import { scratchFolder } from '../support/runnel';
import { until } from '../support/until';

const context = useEventLog();
const dataFolder = scratchFolder();
let broker;
let domains = 0;
const storesWith = (settings = {}) => new Stores(settings, { broker, replicas: 1, dataFolder });
const text = async (store, key) => {
  const value = await store.get(key);
  return value && Buffer.from(value).toString();
};

beforeAll(async () => {
  ({ broker } = await context.replica());
});
afterAll(() => rmSync(dataFolder, { recursive: true, force: true }));

describe.each([
  [{ adapter: 'jetstream' }, { lasts: true, isShared: true }],
  [
    { adapter: 'jetstream', options: { storage: 'memory' } },
    { lasts: true, isShared: true },
  ],
  [{ adapter: 'file' }, { lasts: true }],
  [{ adapter: 'file', options: { auto_save_ms: 60_000 } }, { lasts: true }],
  [{ adapter: 'memory' }, {}],
])('the store %j', (setting, { lasts, isShared }) => {
  let domain, store;
  const open = () => storesWith({ [domain]: setting }).get(domain);
  beforeEach(async () => {
    domain = `d${++domains}`;
    store = await open();
  });
  afterEach(() => store.close());

  it('puts, gets, overwrites and deletes, whatever the key', async () => {
    const keys = ['a', 'a/b', 'a.b', 'a/', '/', '*', '>', 'a b', '会', '=2e', '../up', ''];
    for (const key of keys) await store.put(key, Buffer.from(`of ${key}`));
    expect(await Promise.all(keys.map((key) => text(store, key)))).toEqual(
      keys.map((key) => `of ${key}`),
    );
    expect(await store.scan('')).toEqual(keys.toSorted());
    await store.put('a', Buffer.alloc(0));
    await Promise.all(['a/b', 'missing'].map((key) => store.delete(key)));
    expect([await text(store, 'a'), await text(store, 'a/b')]).toEqual(['', undefined]);
  });

  it('keeps a large value whole, and is not changed by changing what was put', async () => {
    const value = randomBytes(3_000_000);
    const copy = Buffer.from(value);
    await store.put('large', value);
    value.fill(0);
    expect(copy.equals(await store.get('large'))).toBe(true);
    await store.put('large', Buffer.from('small'));
    expect(await text(store, 'large')).toBe('small');
  });

  it('scans by prefix, in order', async () => {
    for (const key of ['b/2', 'b/10', 'b/1/x', 'bb/1', 'a/1']) await store.put(key, Buffer.of(1));
    await store.delete('b/2');
    expect([
      await store.scan('b/'),
      await store.scan('b/1'),
      await store.scan('b'),
      await store.scan('c'),
    ]).toEqual([['b/1/x', 'b/10'], ['b/1/x', 'b/10'], ['b/1/x', 'b/10', 'bb/1'], []]);
  });

  it('has one winner of a put-if-absent, and counts atomically', async () => {
    const stores = [store, isShared ? await open() : store];
    const won = await Promise.all(
      Array.from({ length: 10 }, (_, n) =>
        stores[n % 2].putIfAbsent('once', Buffer.from(String(n))),
      ),
    );
    expect([won.filter(Boolean).length, await text(store, 'once')]).toEqual([
      1,
      String(won.indexOf(true)),
    ]);
    await store.delete('once');
    expect(await store.putIfAbsent('once', Buffer.of(1))).toBe(true);

    const counts = await Promise.all(
      Array.from({ length: 40 }, (_, n) => stores[n % 2].increment('count')),
    );
    expect(counts.sort((a, b) => a - b)).toEqual(counts.map((_, at) => at + 1));
  });

  it('gives a bounded counter a set value past its threshold', async () => {
    const counts = [];
    for (let n = 0; n < 5; n++)
      counts.push(await store.increment('wraps', { by: 2, bound: { threshold: 4, resetTo: 1 } }));
    expect(counts).toEqual([2, 4, 1, 3, 1]);
    await store.put('word', Buffer.from('word'));
    await expect(store.increment('word')).rejects.toThrow('does not hold a counter');
  });

  it('tells a watcher of changes', async () => {
    const changed = [];
    const stop = await store.watch((key) => changed.push(key));
    await store.put('x/y', Buffer.of(1));
    await until(() => changed.length > 0);
    stop();
    expect(changed).toEqual(['x/y']);
  });

  it(`${lasts ? 'keeps' : 'forgets'} what was flushed when it is opened again`, async () => {
    await Promise.all(['kept', 'gone'].map((key) => store.put(key, Buffer.from(key))));
    await store.flush();
    await store.delete('gone');
    await store.close();
    store = await open();
    expect([await store.scan(''), await text(store, 'kept')]).toEqual(
      lasts ? [['kept'], 'kept'] : [[], undefined],
    );
  });
});

it('lists an empty folder of a JetStream store without leaving a consumer behind', async () => {
  const store = await storesWith().get('listed');
  await store.put('kept/a', Buffer.of(1));
  for (let at = 0; at < 50; at++) expect(await store.scan(`erased${at}/`)).toEqual([]);
  expect((await broker.manager.streams.info('KV_runnel-listed')).state.consumer_count).toBe(0);
  expect(await store.scan('kept/')).toEqual(['kept/a']);
});

describe('the store domains', () => {
  it('can be configured, read back and reset', async () => {
    const stores = storesWith();
    await (await stores.get('counters')).increment('n');
    await stores.configure('counters', { adapter: 'file', options: { auto_save_ms: '20' } });
    expect(stores.describe('counters')).toEqual({ adapter: 'file', options: { auto_save_ms: 20 } });
    expect(await (await stores.get('counters')).increment('n')).toBe(1);
    await until(
      () => readdirSync(join(dataFolder, 'stores/counters')).length === 1,
      'the timed save',
    );
    await stores.reset('counters');
    expect([
      stores.describe('counters'),
      await (await stores.get('counters')).increment('n'),
    ]).toEqual([{ adapter: 'jetstream', options: { storage: 'file' } }, 2]);
  });

  it.each(['jetstream', 'file', 'memory'])(
    'refuse a value that is no bytes, with %s',
    async (adapter) => {
      const store = await storesWith({ strict: { adapter } }).get('strict');
      for (const value of [{ a: 1 }, 'text'])
        await expect(store.put('a', value)).rejects.toThrow('Uint8Array');
      await expect(store.increment('a', { by: 0.5 })).rejects.toThrow('by must be');
      expect(await store.scan()).toEqual([]);
    },
  );

  it('keep files in a data_dir of their own', async () => {
    const data_dir = join(dataFolder, 'elsewhere');
    const store = await storesWith({ own: { adapter: 'file', options: { data_dir } } }).get('own');
    await store.put('a', Buffer.of(1));
    await store.close();
    expect(readdirSync(join(data_dir, 'own'))).toHaveLength(1);
  });

  it('refuse an unknown adapter or option, and keep what they had', async () => {
    const stores = storesWith({ routing: { adapter: 'memory' } });
    await expect(stores.configure('routing', { adapter: 'redis' })).rejects.toMatchObject({
      code: 'invalid_adapter',
    });
    await expect(
      stores.configure('routing', { adapter: 'file', options: { datadir: 'x' } }),
    ).rejects.toMatchObject({
      code: 'invalid_options',
      message: expect.stringContaining('"data_dir"'),
    });
    expect(stores.describe('routing').adapter).toBe('memory');
  });
});
