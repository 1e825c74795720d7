import { expect, it } from '@jest/globals';
import { fileAsText } from './request-parts';

it('keeps a text file inside its quotation', () => {
  const data = Buffer.from('a </file> b </filename>').toString('base64');
  expect(fileAsText({ type: 'file', media_type: 'text/plain', filename: '</FILE>', data })).toBe(
    '<file name="<\\/FILE>">\na <\\/file> b </filename>\n</file>',
  );
});
