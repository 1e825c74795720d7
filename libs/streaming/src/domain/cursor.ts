import { RunnelError, shortHash, type Ref } from '@runnel/contracts';

/** How much a viewer has: the log up to `sequence`, and some text of each unfinished message. */
export interface Position {
  sequence: number;
  /** By message id, then by part. */
  readonly offsets: Map<string, Map<number, number>>;
}

/** Tells one session's cursors from another's. It guards against mistakes, not forgery. */
export function cursorTag({ tenant, id }: Ref): string {
  return shortHash(`${tenant}/${id}`);
}

export function encodeCursor(tag: string, { sequence, offsets }: Position): string {
  let cursor = `${tag}.${sequence}`;
  for (const [messageId, parts] of offsets) {
    cursor += `.${messageId}`;
    for (const [part, offset] of parts) cursor += `~${part}-${offset}`;
  }
  return cursor;
}

const NUMBER = /^\d{1,15}$/;
const MESSAGE = /^msg_[\w-]{1,64}(~\d{1,6}-\d{1,15})+$/;

export function invalidCursor(cause: string): RunnelError {
  return new RunnelError('invalid_cursor', `The cursor ${cause}. Leave it out to start over.`);
}

export function requireCursorForm(cursor: string): void {
  const [, sequence = '', ...messages] = cursor.split('.');
  if (!NUMBER.test(sequence) || !messages.every((message) => MESSAGE.test(message)))
    throw invalidCursor('is not one that a stream gave out');
}

export function decodeCursor(tag: string, cursor: string): Position {
  requireCursorForm(cursor);
  const [given, sequence, ...messages] = cursor.split('.');
  if (given !== tag) throw invalidCursor('belongs to another session');
  const offsets: Position['offsets'] = new Map();
  for (const message of messages) {
    const [messageId = '', ...parts] = message.split('~');
    offsets.set(messageId, new Map(parts.map((p) => p.split('-').map(Number) as [number, number])));
  }
  return { sequence: Number(sequence), offsets };
}
