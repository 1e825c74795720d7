import { describe, expect, it } from '@jest/globals';
import { ProviderCall } from './provider-call';

const target = { id: 'echo', model: 'echo', config: { type: 'echo', model: 'echo' } };
const request = (text) => ({
  model: 'echo',
  maxOutputTokens: 3,
  messages: [{ role: 'user', content: [{ type: 'text', text }] }],
});

describe('a provider call', () => {
  it('gives a late listener all its text, in order', async () => {
    const call = new ProviderCall(target, request('one two three'), { maxBytes: 1000 });
    const heard = [];
    expect(call.answer.content()).toEqual([{ type: 'text', text: 'one ' }]);
    call.listen({ onText: ({ offset, text }) => heard.push([offset, text]), onProgress() {} });
    await call.ending;
    expect(heard).toEqual([
      [0, 'one '],
      [4, 'two '],
      [8, 'three\n\n'],
    ]);
  });

  it('stands in only for the same request to the same provider', async () => {
    const call = new ProviderCall(target, request('a'), { maxBytes: 1000 });
    expect([
      call.isFor({ ...target }, request('a')),
      call.isFor(target, request('b')),
      call.isFor({ ...target, id: 'other' }, request('a')),
    ]).toEqual([true, false, false]);
    call.abort(new Error('not wanted'));
    await expect(call.ending).rejects.toThrow('not wanted');
  });
});
