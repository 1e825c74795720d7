import { IMAGE_TYPES } from '@runnel/contracts';
import type { FastifyReply } from 'fastify';

/** A caller's own bytes must never run as a page of this origin. Only an image is shown in place. */
export function sendBytes(
  reply: FastifyReply,
  { media_type, filename }: { media_type: string; filename?: string },
  bytes: Buffer,
): void {
  const isImage = IMAGE_TYPES.some((type) => type === media_type);
  const mayRun = /html|xml|script|css/i.test(media_type);
  const name =
    filename === undefined
      ? ''
      : `; filename*=UTF-8''${encodeURIComponent(filename.toWellFormed()).replace(/['()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`)}`;
  void reply
    .type(mayRun ? 'text/plain' : media_type)
    .headers({
      'x-content-type-options': 'nosniff',
      'content-security-policy': 'sandbox',
      'content-disposition': `${isImage ? 'inline' : 'attachment'}${name}`,
    })
    .send(bytes);
}
