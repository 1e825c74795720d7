import { describe, expect, it } from '@jest/globals';
import { signedAnswerOf, withSigned } from './signed-answers';

const call = { type: 'tool_call', call_id: 'c', name: 'look', text: '{}' };
const text = (value) => ({ type: 'text', text: value });
const written = {
  role: 'assistant',
  issuer: 'claude',
  content: [
    { type: 'reasoning', text: 'Hm', opaque: { signature: 'a' } },
    text('One'),
    { type: 'reasoning', text: 'Hm?', opaque: { signature: 'b' } },
    text('Two'),
    { ...call, opaque: { signature: 'c' } },
  ],
};
const sentBack = (...content) => ({ role: 'assistant', content });

describe('an answer that a client sends back', () => {
  it('gets its signed parts again, in their order', () => {
    expect(withSigned(sentBack(text('OneTwo'), call), signedAnswerOf(written))).toEqual(written);
  });

  it.each([
    ['more text', sentBack(text('OneTwoThree'), call)],
    ['another call', sentBack(text('OneTwo'), { ...call, call_id: 'd' })],
    ["the user's role", { ...sentBack(text('OneTwo')), role: 'user' }],
  ])('stays as it came if it has %s', (_, changed) => {
    expect(withSigned(changed, signedAnswerOf(written))).toBe(changed);
  });

  it('needs nothing if no part was signed', () => {
    expect(signedAnswerOf({ issuer: 'claude', content: [text('Hi'), call] })).toBeUndefined();
  });
});
