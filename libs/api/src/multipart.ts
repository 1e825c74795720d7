import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { Busboy } from '@fastify/busboy';
import { OPERATIONS, RunnelError, type JsonObject } from '@runnel/contracts';
import type { FastifyRequest } from 'fastify';

const LIMITS = { files: 1, fields: 16, fieldSize: 1024, parts: 17, headerSize: 8192 };
/** Room for the fields and the framing around the file. */
const SLACK_BYTES = 256 * 1024;

/** Such a body goes to the store as it comes, and is never read whole. */
export function isMultipartUpload({ method, routeOptions, headers }: FastifyRequest): boolean {
  return (
    method === 'POST' &&
    routeOptions.url === OPERATIONS.UploadFile.path &&
    /^multipart\/form-data/i.test(headers['content-type'] ?? '')
  );
}

/** Gives the form's fields, once `onFile` has taken the bytes of its one file. */
export function readMultipart(
  request: IncomingMessage,
  maxBytes: number,
  onFile: (bytes: Readable) => Promise<void>,
): Promise<JsonObject> {
  const { promise, resolve, reject } = Promise.withResolvers<JsonObject>();
  const fields = new Map<string, string>();
  let file: { stream: Readable; taken: Promise<void> } | undefined;
  const fail = (error: unknown): void => {
    request.unpipe().resume();
    const refusal =
      error instanceof RunnelError
        ? error
        : new RunnelError(
            'invalid_request',
            'The body is cut off, or is not valid multipart/form-data.',
          );
    file?.stream.destroy(refusal);
    // The caller clears up what was taken, so that must be over first.
    void Promise.allSettled([file?.taken]).then(() => {
      reject(refusal);
    });
  };
  const refuse = (detail: string) => (): void => {
    fail(new RunnelError('invalid_request', detail));
  };
  try {
    const parser = new Busboy({
      headers: { 'content-type': request.headers['content-type'] ?? '' },
      limits: LIMITS,
    });
    parser.on('field', (name, value) => {
      if (!/^expires_after\b/.test(name)) fields.set(name, value);
      else refuse('expires_after is not supported. Delete the file when it is no longer needed.')();
    });
    parser.on('file', (name, stream, filename, _encoding, mediaType) => {
      stream.on('error', () => undefined);
      fields
        .set('filename', fields.get('filename') ?? (filename || 'file'))
        .set('media_type', fields.get('media_type') ?? mediaType);
      if (name === 'file') file = { stream, taken: onFile(stream) };
      else refuse('The bytes belong in the part "file".')();
      file?.taken.catch(fail);
    });
    for (const limit of ['filesLimit', 'fieldsLimit', 'partsLimit'])
      parser.on(limit, refuse('The form can hold one file, and up to 16 fields.'));
    parser.on('error', fail);
    parser.on(
      'finish',
      () =>
        void Promise.resolve(file?.taken).then(() => {
          resolve(Object.fromEntries(fields));
        }, fail),
    );
    let length = 0;
    request.on('data', (chunk: Buffer) => {
      length += chunk.length;
      if (length > maxBytes + SLACK_BYTES && length - chunk.length <= maxBytes + SLACK_BYTES)
        fail(
          new RunnelError(
            'payload_too_large',
            `The file is over limits.file_bytes (${maxBytes}). Send a smaller one.`,
          ),
        );
    });
    request.on('error', fail).pipe(parser);
    if (request.destroyed) fail(undefined);
  } catch (error) {
    fail(error);
  }
  return promise;
}
