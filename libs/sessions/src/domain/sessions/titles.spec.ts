import { expect, it } from '@jest/globals';
import { said } from '../../testing/story';
import { firstWordsOf, titleIn } from './titles';

it.each([
  [' \n ', null],
  ['a\0b\n\nc', 'a b c'],
  ['x'.repeat(100), `${'x'.repeat(59)}…`],
  ['👨‍👩‍👧'.repeat(20), `${'👨‍👩‍👧'.repeat(7)}…`],
])('gives %j the first words %j', (text, title) => {
  expect(firstWordsOf(said(text))).toBe(title);
});

it.each([
  ['# Title: «Paris».', 'Paris'],
  ['Paris\n\nThis sums it up.', 'Paris'],
  ['***', '***'],
])("finds in a model's %j the title %j", (answer, title) => {
  expect(titleIn(answer)).toBe(title);
});
