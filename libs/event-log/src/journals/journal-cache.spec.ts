import { expect, it } from '@jest/globals';
import { JournalCache } from './journal-cache';

const MB = 1024 * 1024;

it('keeps an open journal through a flood of spent ones, and only the newest of those', () => {
  const cache = new JournalCache(8 * MB);
  cache.set('chat', { bytes: 50_000 }, false);
  for (let at = 0; at < 5000; at++) cache.set(`once${at}`, { bytes: 5000 }, true);
  expect(['chat', 'once0', 'once4999'].map((key) => cache.get(key)?.bytes)).toEqual([
    50_000,
    undefined,
    5000,
  ]);
});

it('keeps a large journal, spent or larger than the cache, through that flood too', () => {
  const cache = new JournalCache(8 * MB);
  cache.set('spent', { bytes: MB }, true);
  cache.set('huge', { bytes: 100 * MB }, false);
  for (let at = 0; at < 5000; at++) cache.set(`once${at}`, { bytes: 5000 }, true);
  expect([cache.get('spent')?.bytes, cache.get('huge')?.bytes]).toEqual([MB, 100 * MB]);
});

it('holds one copy of a journal that has become spent', () => {
  const cache = new JournalCache(8 * MB);
  cache.set('once', { bytes: 1 }, false);
  cache.set('once', { bytes: 2 }, true);
  expect(cache.get('once')).toEqual({ bytes: 2 });
});
