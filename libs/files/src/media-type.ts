import { isFileType, RunnelError } from '@runnel/contracts';
import { decodeText } from '@runnel/host';

const SIGNATURES: [RegExp, string][] = [
  [/^[^]{0,1019}%PDF-\d/, 'application/pdf'],
  [/^\x89PNG/, 'image/png'],
  [/^\xff\xd8\xff/, 'image/jpeg'],
  [/^GIF8[79]a/, 'image/gif'],
  [/^RIFF[^]{4}WEBP/, 'image/webp'],
];

/** What a file is, by its first bytes. Clients often do not say, and a text's stated type is only kept as a label. */
export function mediaTypeOf(head: Buffer, stated = ''): string {
  const start = head.toString('latin1', 0, 1024);
  // A PDF can be all text. Any other signature in a text is only words.
  if (/^(\xef\xbb\xbf)?\s*%PDF-\d/.test(start)) return 'application/pdf';
  // The head may end inside a character.
  const text = [0, 1, 2, 3]
    .map((cut) => decodeText(head.subarray(0, head.length - (head.length < 4096 ? 0 : cut))))
    .find((one) => one !== undefined);
  const label = stated.split(';')[0]?.trim().toLowerCase() ?? '';
  if (text && !text.includes('\0'))
    return isFileType(label) && label !== 'application/pdf' ? label : 'text/plain';
  const known = SIGNATURES.find(([signature]) => signature.test(start))?.[1];
  if (known) return known;
  throw new RunnelError(
    'unsupported_media_type',
    'A file must be a PDF, a PNG, JPEG, GIF or WebP image, or text in UTF-8 or UTF-16, and not empty.',
  );
}
