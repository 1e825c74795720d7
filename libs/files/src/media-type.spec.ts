import { expect, it } from '@jest/globals';
import { mediaTypeOf } from './media-type';

it.each([
  ['%PDF-1.4\n1 0 obj', 'application/pdf'],
  ['Mail header\n%PDF-1.4\n%\xe2\xe3\xcf\xd3\n', 'application/pdf'],
  ['# Notes\nA PDF starts with %PDF-1.4', 'text/plain'],
  ['GIF89a\x01\0\x01\0\x80\0\0', 'image/gif'],
  ['GIF89a is a format', 'text/plain'],
  ['RIFF\x1a\0\0\0WEBPVP8L', 'image/webp'],
  ['RIFF or WEBP?', 'text/plain'],
  ['\x89PNG\r\n\x1a\n', 'image/png'],
  ['\xff\xd8\xff\xe0', 'image/jpeg'],
])('takes %j for %s', (head, type) => {
  expect(mediaTypeOf(Buffer.from(head, 'latin1'))).toBe(type);
});
